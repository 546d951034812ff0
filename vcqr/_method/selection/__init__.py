"""Choose the controls: on all the rows, and then within each window."""
