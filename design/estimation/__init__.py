"""Gains for filters and observers."""
