"""Lists the machine's video nodes, finds the one that a caller means, and finds it again after unplugging."""
