"""Linear models, and the grids of the case studies."""

from gridloop.models.feeder import four_bus_feeder
from gridloop.models.linear import LinearModel

__all__ = ["LinearModel", "four_bus_feeder"]
