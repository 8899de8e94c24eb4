"""Bytes to arrays and back. It knows no block and no model."""
