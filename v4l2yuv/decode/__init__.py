"""Bytes to arrays and back. No device."""
