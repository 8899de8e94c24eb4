"""Estimators for sensors that clip."""
