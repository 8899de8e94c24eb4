"""`Block`, the port types, and the library of blocks."""

from gridloop.blocks.block import Block
from gridloop.blocks.coding.channel import AWGN, BPSK, BPSKDemodulator, HardDecision
from gridloop.blocks.coding.decoder import LogMAPDecoder
from gridloop.blocks.coding.quantiser import Dequantiser, Quantiser
from gridloop.blocks.coding.rsc import RSCEncoder
from gridloop.blocks.controllers.feedback import H2Controller, StateFeedback
from gridloop.blocks.declarations import Derived, Input, Noise, Output, State
from gridloop.blocks.dynamics.delay import Delay
from gridloop.blocks.estimators.kalman import KalmanFilter
from gridloop.blocks.links.lossy import LossyLink
from gridloop.blocks.maths.gain import Gain
from gridloop.blocks.maths.sum import Sum
from gridloop.blocks.nonlinear.saturation import Saturation
from gridloop.blocks.plants.plant import Plant
from gridloop.blocks.plants.sensor import Sensor
from gridloop.blocks.signals import LLR, Bits, Matrix, Packet, Real, Signal, Symbols
from gridloop.blocks.sources.data import Constant, GaussianNoise, Playback

__all__ = [
    "AWGN",
    "BPSK",
    "LLR",
    "BPSKDemodulator",
    "Bits",
    "Block",
    "Constant",
    "Delay",
    "Dequantiser",
    "Derived",
    "Gain",
    "GaussianNoise",
    "H2Controller",
    "HardDecision",
    "Input",
    "KalmanFilter",
    "LogMAPDecoder",
    "LossyLink",
    "Matrix",
    "Noise",
    "Output",
    "Packet",
    "Plant",
    "Playback",
    "Quantiser",
    "RSCEncoder",
    "Real",
    "Saturation",
    "Sensor",
    "Signal",
    "State",
    "StateFeedback",
    "Sum",
    "Symbols",
]
