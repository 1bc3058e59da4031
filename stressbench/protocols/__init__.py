"""Tasks, the window grid and splits."""
