"""Joining, splitting and switching signals."""
