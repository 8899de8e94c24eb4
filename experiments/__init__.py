"""Metrics, ablations, sweeps and their reports."""

from gridloop.experiments.ablation import ablate, leave_one_out, sweep
from gridloop.experiments.averages import MSE, Mean
from gridloop.experiments.curves import plot_curves
from gridloop.experiments.estimate import Estimate
from gridloop.experiments.grid import Sweep
from gridloop.experiments.metric import Custom
from gridloop.experiments.networks import centralised, fused, isolated, network
from gridloop.experiments.quality import NEES, ControlCost, Disagreement, SettlingTime
from gridloop.experiments.rates import BitErrorRate, DeliveryRate, FrameErrorRate
from gridloop.experiments.report import Report
from gridloop.experiments.state_space import to_state_space

__all__ = [
    "MSE",
    "NEES",
    "BitErrorRate",
    "ControlCost",
    "Custom",
    "DeliveryRate",
    "Disagreement",
    "Estimate",
    "FrameErrorRate",
    "Mean",
    "Report",
    "SettlingTime",
    "Sweep",
    "ablate",
    "centralised",
    "fused",
    "isolated",
    "leave_one_out",
    "network",
    "plot_curves",
    "sweep",
    "to_state_space",
]
