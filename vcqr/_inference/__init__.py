"""From checked data to estimates: window, selection, refit."""
