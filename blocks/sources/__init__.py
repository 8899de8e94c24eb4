"""Blocks with no inputs."""
