"""Linear models, and the grids of the case studies."""

from gridloop.models.grids.grid import Grid, load_grid
from gridloop.models.grids.machines.events import Fault, LoadStep, Trip
from gridloop.models.linear import LinearModel
from gridloop.models.local import LocalModel
from gridloop.models.nonlinear import NonlinearModel
from gridloop.models.published.buses import ieee6, ieee9, ieee14, ieee30
from gridloop.models.published.dq import dq_microgrid
from gridloop.models.published.feeder import four_bus_feeder
from gridloop.models.published.generators import five_generators
from gridloop.models.published.lcl import lcl_network, lcl_unit
from gridloop.models.published.microgrid import dc_microgrid
from gridloop.models.published.swing import nonlinear_generators
from gridloop.models.published.turbine import wind_turbine

__all__ = [
    "Fault",
    "Grid",
    "LinearModel",
    "LoadStep",
    "LocalModel",
    "NonlinearModel",
    "Trip",
    "dc_microgrid",
    "dq_microgrid",
    "five_generators",
    "four_bus_feeder",
    "ieee6",
    "ieee9",
    "ieee14",
    "ieee30",
    "lcl_network",
    "lcl_unit",
    "load_grid",
    "nonlinear_generators",
    "wind_turbine",
]
