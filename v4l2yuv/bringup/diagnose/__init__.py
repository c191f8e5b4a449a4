"""`diagnose`: what a dump holds."""
