"""Metrics, ablations, sweeps and their reports."""

from gridloop.experiments.ablation import ablate, leave_one_out, sweep
from gridloop.experiments.linearising.linearise import linearise
from gridloop.experiments.linearising.margins import margins
from gridloop.experiments.linearising.state_space import to_state_space
from gridloop.experiments.metrics.averages import MSE, Mean
from gridloop.experiments.metrics.estimate import Estimate
from gridloop.experiments.metrics.levels import ShareAbove
from gridloop.experiments.metrics.metric import Custom
from gridloop.experiments.metrics.quality import NEES, ControlCost, Disagreement, SettlingTime
from gridloop.experiments.metrics.rates import BitErrorRate, DeliveryRate, FrameErrorRate
from gridloop.experiments.metrics.responses import (
    ErrorIntegral,
    Highest,
    Lowest,
    Overshoot,
    RiseTime,
)
from gridloop.experiments.networks.areas import area_network
from gridloop.experiments.networks.distributed import centralised, fused, isolated, network
from gridloop.experiments.networks.observed import observed
from gridloop.experiments.reporting.curves import plot_curves
from gridloop.experiments.reporting.report import Report
from gridloop.experiments.reporting.sweep import Sweep
from gridloop.experiments.systems.power_system import power_system
from gridloop.experiments.tuning import tune
from gridloop.experiments.varying.draws import Around

__all__ = [
    "MSE",
    "NEES",
    "Around",
    "BitErrorRate",
    "ControlCost",
    "Custom",
    "DeliveryRate",
    "Disagreement",
    "ErrorIntegral",
    "Estimate",
    "FrameErrorRate",
    "Highest",
    "Lowest",
    "Mean",
    "Overshoot",
    "Report",
    "RiseTime",
    "SettlingTime",
    "ShareAbove",
    "Sweep",
    "ablate",
    "area_network",
    "centralised",
    "fused",
    "isolated",
    "leave_one_out",
    "linearise",
    "margins",
    "network",
    "observed",
    "plot_curves",
    "power_system",
    "sweep",
    "to_state_space",
    "tune",
]
