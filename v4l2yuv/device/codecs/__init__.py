"""Memory-to-memory devices: Decoder, Encoder and Converter."""
