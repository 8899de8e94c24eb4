"""Scheduler, engines, random streams and results."""

from gridloop.solver.errors import DivergenceError, SimulationError, SlowBlockWarning
from gridloop.solver.respond import respond
from gridloop.solver.results.result import Result
from gridloop.solver.simulate import simulate
from gridloop.solver.simulation import Simulation

__all__ = [
    "DivergenceError",
    "Result",
    "Simulation",
    "SimulationError",
    "SlowBlockWarning",
    "respond",
    "simulate",
]
