"""Packets that may be lost or late."""
