"""Turn what users hold into clean arrays."""
