"""`Decoder` and `Encoder`."""
