"""`Block`, the port types, and the library of blocks."""

from gridloop.blocks.attacks.denial import DenialOfService
from gridloop.blocks.attacks.false_data import BiasAttack, RampAttack, RandomAttack, ReplayAttack
from gridloop.blocks.attacks.phase import PhaseAttack
from gridloop.blocks.attacks.symbols import SymbolAttack
from gridloop.blocks.coding.bpsk import BPSK, BPSKDemodulator, HardDecision
from gridloop.blocks.coding.channel import AWGN, RayleighChannel
from gridloop.blocks.coding.crc import CRCCheck, CRCEncoder
from gridloop.blocks.coding.decoder import LogMAPDecoder
from gridloop.blocks.coding.ldpc import LDPCDecoder, LDPCEncoder
from gridloop.blocks.coding.qam import QAM, QAMDemodulator
from gridloop.blocks.coding.quantiser import Dequantiser, Quantiser
from gridloop.blocks.coding.rsc import RSCEncoder
from gridloop.blocks.continuous.integrator import ContinuousIntegrator
from gridloop.blocks.continuous.pid import ContinuousPID
from gridloop.blocks.continuous.state_space import ContinuousStateSpace
from gridloop.blocks.continuous.systems import from_system
from gridloop.blocks.continuous.transfer_function import ContinuousTransferFunction
from gridloop.blocks.continuous.transport_delay import TransportDelay
from gridloop.blocks.controllers.feedback import H2Controller, SparseController, StateFeedback
from gridloop.blocks.declaring import (
    Age,
    Ages,
    Block,
    Crossings,
    Derivative,
    Derived,
    Facts,
    Input,
    Noise,
    Output,
    Readings,
    State,
)
from gridloop.blocks.declaring.icons import Icon
from gridloop.blocks.declaring.signals import (
    LLR,
    BitPacket,
    Bits,
    Matrix,
    Packet,
    Real,
    Signal,
    Symbols,
)
from gridloop.blocks.dynamics.delay import Delay
from gridloop.blocks.dynamics.integrator import Integrator
from gridloop.blocks.dynamics.pid import PID
from gridloop.blocks.dynamics.state_space import StateSpace
from gridloop.blocks.dynamics.transfer_function import TransferFunction
from gridloop.blocks.estimators.networked.arrival_rate import ArrivalRateFilter
from gridloop.blocks.estimators.networked.consensus import ConsensusFilter
from gridloop.blocks.estimators.networked.fusion import CrossCovarianceFusion, InverseVarianceFusion
from gridloop.blocks.estimators.networked.neighbours import NeighbourSumFilter, StackedFilter
from gridloop.blocks.estimators.networked.observer import ConsensusObserver
from gridloop.blocks.estimators.saturating.censored import CensoredFilter, SkippingFilter
from gridloop.blocks.estimators.saturating.saturation_bound import SaturationBoundEstimator
from gridloop.blocks.estimators.single.disturbance import VirtualDisturbanceFilter
from gridloop.blocks.estimators.single.extended import ExtendedKalmanFilter
from gridloop.blocks.estimators.single.kalman import KalmanFilter
from gridloop.blocks.estimators.single.least_squares import WeightedLeastSquares
from gridloop.blocks.estimators.single.timestamped import TimestampedFilter
from gridloop.blocks.estimators.single.unscented import UnscentedKalmanFilter
from gridloop.blocks.grids.estimator import GridEstimator
from gridloop.blocks.grids.plant import GridPlant
from gridloop.blocks.grids.pmus import PMUs
from gridloop.blocks.kernels.lanes import where
from gridloop.blocks.links.delayed import DelayedLink
from gridloop.blocks.links.fill import HoldLast, ZeroFill
from gridloop.blocks.links.lossy import BurstyLink, LossyLink
from gridloop.blocks.links.senders import SendEvery, SendOnDelta
from gridloop.blocks.links.shared import SharedChannel
from gridloop.blocks.maths.function import Function
from gridloop.blocks.maths.gain import Gain
from gridloop.blocks.maths.product import Product
from gridloop.blocks.maths.solve_loop import SolveLoop
from gridloop.blocks.maths.sum import Sum
from gridloop.blocks.nonlinear.dead_zone import DeadZone
from gridloop.blocks.nonlinear.hysteresis import Backlash, ContinuousRateLimit, Relay
from gridloop.blocks.nonlinear.lookup import Lookup
from gridloop.blocks.nonlinear.rate_limit import RateLimit
from gridloop.blocks.nonlinear.saturation import Saturation
from gridloop.blocks.plants.nonlinear import NonlinearPlant
from gridloop.blocks.plants.plant import Plant
from gridloop.blocks.plants.sensor import Sensor
from gridloop.blocks.plants.three_phase import ThreePhaseSensor
from gridloop.blocks.routing.mux import Demux, Mux, Select, Stack
from gridloop.blocks.routing.switch import Switch
from gridloop.blocks.scada.estimator import ScadaEstimator
from gridloop.blocks.scada.meters import Meters
from gridloop.blocks.sources.data import Constant, GaussianNoise, Playback
from gridloop.blocks.sources.recording import Recording
from gridloop.blocks.sources.waves import Clock, Pulse, Ramp, Sine, Step

__all__ = [
    "AWGN",
    "BPSK",
    "LLR",
    "PID",
    "QAM",
    "Age",
    "Ages",
    "ArrivalRateFilter",
    "BPSKDemodulator",
    "Backlash",
    "BiasAttack",
    "BitPacket",
    "Bits",
    "Block",
    "BurstyLink",
    "CRCCheck",
    "CRCEncoder",
    "CensoredFilter",
    "Clock",
    "ConsensusFilter",
    "ConsensusObserver",
    "Constant",
    "ContinuousIntegrator",
    "ContinuousPID",
    "ContinuousRateLimit",
    "ContinuousStateSpace",
    "ContinuousTransferFunction",
    "CrossCovarianceFusion",
    "Crossings",
    "DeadZone",
    "Delay",
    "DelayedLink",
    "Demux",
    "DenialOfService",
    "Dequantiser",
    "Derivative",
    "Derived",
    "ExtendedKalmanFilter",
    "Facts",
    "Function",
    "Gain",
    "GaussianNoise",
    "GridEstimator",
    "GridPlant",
    "H2Controller",
    "HardDecision",
    "HoldLast",
    "Icon",
    "Input",
    "Integrator",
    "InverseVarianceFusion",
    "KalmanFilter",
    "LDPCDecoder",
    "LDPCEncoder",
    "LogMAPDecoder",
    "Lookup",
    "LossyLink",
    "Matrix",
    "Meters",
    "Mux",
    "NeighbourSumFilter",
    "Noise",
    "NonlinearPlant",
    "Output",
    "PMUs",
    "Packet",
    "PhaseAttack",
    "Plant",
    "Playback",
    "Product",
    "Pulse",
    "QAMDemodulator",
    "Quantiser",
    "RSCEncoder",
    "Ramp",
    "RampAttack",
    "RandomAttack",
    "RateLimit",
    "RayleighChannel",
    "Readings",
    "Real",
    "Recording",
    "Relay",
    "ReplayAttack",
    "Saturation",
    "SaturationBoundEstimator",
    "ScadaEstimator",
    "Select",
    "SendEvery",
    "SendOnDelta",
    "Sensor",
    "SharedChannel",
    "Signal",
    "Sine",
    "SkippingFilter",
    "SolveLoop",
    "SparseController",
    "Stack",
    "StackedFilter",
    "State",
    "StateFeedback",
    "StateSpace",
    "Step",
    "Sum",
    "Switch",
    "SymbolAttack",
    "Symbols",
    "ThreePhaseSensor",
    "TimestampedFilter",
    "TransferFunction",
    "TransportDelay",
    "UnscentedKalmanFilter",
    "VirtualDisturbanceFilter",
    "WeightedLeastSquares",
    "ZeroFill",
    "from_system",
    "where",
]
