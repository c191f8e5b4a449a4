"""`Frame`, and the conversion of its pixels."""
