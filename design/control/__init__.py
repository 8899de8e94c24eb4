"""Gains for state feedback."""
