"""Test patterns, among them a chart that carries a frame number."""
