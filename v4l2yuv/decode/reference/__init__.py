"""The pipeline's steps and the formats' packings in numpy: the readable definition, and the fallback."""
