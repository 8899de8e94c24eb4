"""Estimators that work alone."""
