"""Blocks in continuous time."""
