"""Readings of powers and magnitudes, and the state estimator that fits them."""
