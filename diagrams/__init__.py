"""Wiring, type checks, subsystems, swapping and drawing."""

from gridloop.diagrams.diagram import Diagram
from gridloop.diagrams.graphs.grids import draw_grid
from gridloop.diagrams.ports import WiringError

__all__ = ["Diagram", "WiringError", "draw_grid"]
