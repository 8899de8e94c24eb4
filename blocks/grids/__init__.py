"""Whole networks, their PMUs and their estimator. Nothing here is dense in the buses."""
