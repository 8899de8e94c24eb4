"""Limits and other nonlinearities."""
