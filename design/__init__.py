"""Matrices in, verified gains out."""

from gridloop.design.h2 import h2_gain
from gridloop.design.verify import Design, DesignError

__all__ = ["Design", "DesignError", "h2_gain"]
