"""Linear models, and the grids of the case studies."""

from gridloop.models.buses import ieee9
from gridloop.models.feeder import four_bus_feeder
from gridloop.models.linear import LinearModel
from gridloop.models.microgrid import dc_microgrid

__all__ = ["LinearModel", "dc_microgrid", "four_bus_feeder", "ieee9"]
