"""Subsystems of distributed estimators."""
