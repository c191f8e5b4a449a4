"""Test pictures, and the numbered chart."""
