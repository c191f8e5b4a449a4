"""`Capture` and `Output`."""
