"""`Capture` and `Output`, and the states, locking and negotiation that the codecs share with them."""
