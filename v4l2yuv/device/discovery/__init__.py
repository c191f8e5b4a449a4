"""Which nodes there are, and which one a caller means."""
