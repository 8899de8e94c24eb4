"""The objects behind the files in format-1/. Those files are never written again."""

import networkx as nx
import numpy as np

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.experiments import MSE, Custom, Mean, ablate, fused, network, sweep
from gridloop.solver import Simulation, simulate
from support import chain, feeder_loop

DIAGRAM = chain(0.5, data=b.Playback([1, 2, 3, 4]), gain=b.Gain(2), delay=b.Delay())
NOISY = chain(0.5, noise=b.GaussianNoise(1), delay=b.Delay())
METRICS = {
    "level": Mean("delay.y"),
    "curve": Mean("delay.y", per="step"),
    "ends": Custom(lambda y: y[[0, -1], 0], "delay.y"),
}


def objects():
    variants = {"twice": DIAGRAM, "once": DIAGRAM.without("gain")}
    sim = Simulation(NOISY, seed=5)
    sim.advance(3)
    return {
        "result": simulate(DIAGRAM, 4, seed=5),
        "report": ablate(variants, METRICS, 4, runs=3, seed=5),
        "sweep": sweep(variants, {"gain.K": [2, 4]}, METRICS, 4, runs=3, seed=5),
        "checkpoint": sim,
    }


MODEL = models.LinearModel([[0.9, 0.2], [-0.1, 0.8]], C=[[1, 0], [1, 1]], Q=0.05, dt=0.1)
NOISES = 0.1, 0.2, 0.4


def lossy_network():
    """Each kind of linear node, and both fusion centres, on the same three sensors."""
    graph, link = nx.path_graph(3), b.LossyLink(0.7)

    def nodes(kind, **options):
        return [kind(MODEL, R, **options) for R in NOISES]

    estimators = {
        "consensus": network(graph, nodes(b.ConsensusFilter, mu=0.1), link=link, duplex=True),
        "observer": network(graph, nodes(b.ConsensusObserver, K=0.3, L=0.1), link=link),
        "stacked": network(graph, nodes(b.StackedFilter), link=b.BurstyLink(0.7, 2)),
        "sum": network(graph, nodes(b.NeighbourSumFilter), link=link),
        "rate": network(graph, nodes(b.ArrivalRateFilter, delivery=0.7), link=link),
        "inverse": fused(nodes(b.KalmanFilter), b.InverseVarianceFusion(MODEL, 3), link=link),
        "cross": fused(nodes(b.KalmanFilter), b.CrossCovarianceFusion(MODEL, 3)),
    }
    d = Diagram(MODEL.dt)
    d.add("plant", b.Plant(MODEL, P0=1))
    for name, estimator in estimators.items():
        d.add(name, estimator)
    for i, R in enumerate(NOISES, 1):
        d.chain("plant", d.add(f"sensor {i}", b.Sensor(MODEL.C, R)), d.add(f"radio {i}", link))
        d.connect(f"radio {i}", *(f"{name}.y{i}" for name in estimators))
    return d, [f"{name}.x" for name in estimators]


def gated_filter():
    """Saved in the middle of an attack, two rejections short of the alarm."""
    d = chain(
        MODEL.dt,
        plant=b.Plant(MODEL),
        sensor=b.Sensor(MODEL.C, 0.1),
        attack=b.BiasAttack(20, start=1.2, stop=2),
        link=b.LossyLink(0.9, per="value"),
        filter=b.KalmanFilter(MODEL, 0.1, gate=0.99, start="least-squares"),
    )
    return d, ["filter.x", "filter.P", "filter.rejected", "filter.alarm"]


def coded_loop():
    d = feeder_loop(
        adc=b.Quantiser(16, 32),
        encoder=b.RSCEncoder(),
        bpsk=b.BPSK(),
        channel=b.AWGN(4),
        demodulator=b.BPSKDemodulator(),
        decoder=b.LogMAPDecoder(),
        slicer=b.HardDecision(),
        dac=b.Dequantiser(16, 32),
    )
    return d, ["plant.x", "slicer.y", "filter.x", "filter.P"]


def blocks_with_memory():
    d = chain(
        0.1,
        noise=b.GaussianNoise([1, 2]),
        late=b.DelayedLink(1, jitter=2),
        replay=b.ReplayAttack(0.3, start=1.3, stop=1.8),
        hold=b.HoldLast(),
        pid=b.PID(1, 0.5, 0.1, filter_time=0.2, limit=3),
        lag=b.TransferFunction([1, 0], [1, -0.5]),
        rate=b.RateLimit(5),
        integrator=b.Integrator(lower=-1, upper=1),
        system=b.StateSpace(MODEL.A, 1),
        limit=b.Saturation(0.4),
        delay=b.Delay(2),
        extended=b.ExtendedKalmanFilter(MODEL, 0.1),
        unscented=b.UnscentedKalmanFilter(MODEL, 0.1),
    )
    return d, ["late.age", "delay.y", "extended.x", "unscented.x"]


def continuous_loop():
    """Saved while a jump, and a corner of the limit, are under way in the delay."""
    d = chain(
        0.1,
        reference=b.Step(1.23),
        error=b.Sum("+-+"),
        pid=b.ContinuousPID(1.5, 0.8, 0.05, filter_time=0.1, limit=1.2),
        delay=b.TransportDelay(0.37),
        lag=b.ContinuousTransferFunction([2], [0.5, 1.5, 1]),
        system=b.ContinuousStateSpace([[-4, 1], [0, -9]], [[0], [9]], [[4, 0]], x0=[0.3, 0]),
    )
    d.connect("system", "error.u2", d.add("area", b.ContinuousIntegrator(upper=0.6)))
    d.connect(d.add("noise", b.GaussianNoise(0.001)), "error.u3")
    return d, ["pid.y", "delay.y", "system.y", "area.y"]


def time_stamped_filter():
    """Losses come after the delay, so that no empty step is ever under way."""
    d = chain(
        MODEL.dt,
        plant=b.Plant(MODEL, P0=1),
        sensor=b.Sensor(MODEL.C, 0.1),
        late=b.DelayedLink(2, jitter=3),
        loss=b.LossyLink(0.8, per="value"),
        filter=b.TimestampedFilter(MODEL, 0.1, longest=4),
    )
    d.connect("late.age", "filter.age")
    d.chain("sensor", d.add("sender", b.SendOnDelta(0.6, longest=0.5)))
    d.add("channel", b.SharedChannel(2, access="largest-change"))
    d.chain("sender", "channel.u1")
    d.chain("sensor", d.add("jammer", b.DenialOfService(start=1, stop=1.7, every=1)), "channel.u2")
    return d, ["late.age", "filter.x", "filter.P", "filter.dropped", "channel.y1", "channel.y2"]


def grid_estimator():
    """Saved while one PMU's clock is spoofed. Few PMUs leave some buses unseen in each frame."""
    grid, R = models.load_grid("case14"), 1e-5
    d = chain(
        0.02,
        grid=b.GridPlant(grid),
        pmus=b.PMUs(grid, "all", R),
        spoofing=b.PhaseAttack(degrees=5, sensors=[3], start=0.2, stop=0.5),
        gated=b.GridEstimator(grid, "all", R, gate=0.999999),
    )
    d.chain(
        "grid",
        d.add("few", b.PMUs(grid, [2, 6, 7, 9], R)),
        d.add("link", b.LossyLink(0.6, per="sensor")),
        d.add("plain", b.GridEstimator(grid, [2, 6, 7, 9], R)),
    )
    return d, ["grid.x", "gated.x", "gated.rejected", "gated.surprise", "plain.x", "plain.unseen"]


def ldpc_link():
    d = feeder_loop(
        adc=b.Quantiser(16, 32),
        encoder=b.LDPCEncoder(rate=0.5),
        qam=b.QAM(4),
        channel=b.RayleighChannel(7),
        demodulator=b.QAMDemodulator(4),
        decoder=b.LDPCDecoder(),
        slicer=b.HardDecision(),
        dac=b.Dequantiser(16, 32),
    )
    return d, ["plant.x", "encoder.y", "channel.y", "slicer.y", "filter.x"]


# Each was saved after 15 steps of seed 7. NAME-next.npz has these ports in the 20 steps after.
CHECKPOINTS = {
    "lossy-network": lossy_network,
    "gated-filter": gated_filter,
    "coded-loop": coded_loop,
    "blocks-with-memory": blocks_with_memory,
    # The second release wrote these.
    "continuous-loop": continuous_loop,
    "time-stamped-filter": time_stamped_filter,
    "grid-estimator": grid_estimator,
    "ldpc-link": ldpc_link,
}


class Leak(b.Block):
    share: float

    u = b.Input(b.Real)
    y = b.Output(b.Real)

    def output(self):
        self.y[:] = self.share * self.y + self.u


def experiment(out):
    """The folder `experiment` has every other batch of it, and experiment.npz the whole report."""
    d = chain(
        MODEL.dt,
        plant=b.Plant(MODEL),
        sensor=b.Sensor(MODEL.C, 0.1),
        limit=b.Saturation(3),
        link=b.LossyLink(0.8),
        filter=b.KalmanFilter(MODEL, 0.1, gate=0.999),
        twice=b.Function(lambda u: 2 * u),
        leak=Leak(0.5),
    )
    metrics = {
        "mse": MSE("plant.x", "filter.x"),
        "curve": MSE("plant.x", "filter.x", per="step"),
        "peak": Custom(lambda y: np.abs(y).max(), "leak.y"),
    }
    return ablate({"lossy": d, "ideal": d.without("link")}, metrics, 12, runs=40, seed=7, out=out)
