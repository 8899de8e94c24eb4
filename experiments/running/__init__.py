"""Batches of runs: on threads, on a cluster, or from a folder."""
