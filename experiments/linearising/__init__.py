"""A diagram as one linear system."""
