"""The systems of the studies."""
