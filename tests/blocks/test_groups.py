"""The devices behind a signal's values: how they travel, and the blocks that use them."""

import networkx as nx
import numpy as np
import pytest
from scipy import stats

from gridloop import blocks as b
from gridloop import models
from gridloop.blocks.declaring.signals import devices
from gridloop.diagrams import Diagram
from gridloop.diagrams.diagram import flatten
from gridloop.diagrams.ports import Port
from gridloop.experiments import network
from gridloop.solver import respond, simulate
from support import chain, subsystem

SIZES, OWNERS = [2, 1, 3], np.repeat(range(3), [2, 1, 3])
MODEL = models.LinearModel(
    [[0.9, 0.2], [0, 0.8]], C=np.cos(np.arange(12) ** 2).reshape(6, 2), Q=0.1
)
R = 0.2 * np.eye(6) + 0.1 * (OWNERS[:, None] == OWNERS)


def sensed(**blocks):
    return chain(plant=b.Plant(MODEL, P0=1), sensor=b.Sensor(MODEL.C, R, groups=SIZES), **blocks)


def groups_at(d, port):
    netlist = flatten(d)
    return netlist.types[netlist.find(port)].groups


def test_groups_travel_through_blocks_codes_and_subsystems():
    d = sensed(
        gain=b.Gain(2),
        limit=b.Saturation(5),
        adc=b.Quantiser(8, 5),
        crc=b.CRCEncoder(),
        encoder=b.RSCEncoder(),
        bpsk=b.BPSK(),
        channel=b.AWGN(9),
        demodulator=b.BPSKDemodulator(),
        decoder=b.LogMAPDecoder(),
        slicer=b.HardDecision(),
        check=b.CRCCheck(),
        dac=b.Dequantiser(8, 5),
        inner=subsystem(b.Packet, late=b.DelayedLink(), link=b.LossyLink(0.5, per="sensor")),
        sender=b.SendEvery(2),
        attack=b.BiasAttack(1),
        hold=b.HoldLast(),
    )
    assert groups_at(d, "hold.y") == (2, 1, 3)
    swaps = {"encoder": b.LDPCEncoder(), "bpsk": b.QAM(4), "channel": b.RayleighChannel(9)}
    swaps |= {"demodulator": b.QAMDemodulator(4), "decoder": b.LDPCDecoder()}
    for name, block in swaps.items():
        d = d.replace(name, block)
    assert groups_at(d, "hold.y") == (2, 1, 3)


def test_routing_cuts_and_joins_groups():
    d = sensed(parts=b.Demux([4, 2]))
    d.add("joined", b.Mux(3))
    for i, port in enumerate(["parts.y2", "plant.x", "parts.y1"], 1):
        d.connect(port, f"joined.u{i}")
    d.connect("sensor", d.add("picked", b.Select([0, 1, 5])))
    assert groups_at(d, "joined.y") == (2, 2, 2, 1, 1)
    assert groups_at(d, "picked.y") == (2, 1)
    assert groups_at(chain(log=b.Recording(np.ones((2, 3)), groups=[1, 2])), "log.y") == (1, 2)


def test_each_devices_packet_has_its_own_chance():
    arrived = ~np.isnan(simulate(sensed(link=b.LossyLink(0.7, per="sensor")), 20_000)["link.y"])
    np.testing.assert_array_equal(arrived, arrived[:, [0, 0, 2, 3, 3, 3]])
    together = arrived.T @ (arrived / len(arrived))
    np.testing.assert_allclose(together, np.where(OWNERS[:, None] == OWNERS, 0.7, 0.49), atol=0.012)


def test_groups_must_be_there_and_fit():
    gated = b.KalmanFilter(MODEL, R, gate=0.9, gate_per="sensor")
    for block in b.LossyLink(0.5, per="sensor"), gated, b.PhaseAttack(1, sensors=[0]):
        with pytest.raises(ValueError, match="which sensor each value is from. Give groups="):
            chain(sensor=b.Sensor(MODEL.C, R), block=block)
    with pytest.raises(ValueError, match="groups must add up to the 6 readings, not 4"):
        b.Sensor(MODEL.C, R, groups=[2, 2])
    with pytest.raises(ValueError, match="Each phasor must be two values"):
        sensed(attack=b.PhaseAttack(1))


def test_a_wrong_clock_turns_only_its_own_phasors():
    u = np.random.default_rng(0).normal(size=(4, 8))
    u[2, 6] = np.nan
    attack = b.PhaseAttack([90, -30], sensors=[2, 0], start=1, stop=3)
    y = respond(attack, u=(u, b.Packet(8, groups=[4, 2, 2])))["y"]
    turns = np.exp(1j * np.radians(np.outer([0, 1, 1, 0], [-30, -30, 0, 90])))
    np.testing.assert_allclose(y, (u.view(complex) * turns).view(float))


def by_hand(readings, gate):
    x, P = np.zeros(2), np.eye(2)
    for y in readings:
        d, S, kept = y - MODEL.C @ x, MODEL.C @ P @ MODEL.C.T + R, ~np.isnan(y)
        parts = [kept & (sensor == OWNERS) for sensor in range(3)]
        *scores, score = (d[i] @ np.linalg.solve(S[i][:, i], d[i]) for i in [*parts, kept])
        rejected = np.array(scores) > stats.chi2.ppf(gate, np.sum(parts, axis=1))
        kept &= ~rejected[OWNERS]
        K = P @ MODEL.C[kept].T @ np.linalg.inv(S[kept][:, kept])
        x, P = x + K @ d[kept], P - K @ MODEL.C[kept] @ P
        yield {"x": x, "P": P, "rejected": rejected, "innovation": d, "score": [score]}
        x, P = MODEL.A @ x, MODEL.A @ P @ MODEL.A.T + MODEL.Q


@pytest.mark.parametrize("delivery", [0.8, 1])
def test_the_gate_for_each_sensor_is_the_textbooks(delivery):
    d = sensed(
        attack=b.BiasAttack(6, elements=[4], start=100, stop=120),
        link=b.LossyLink(delivery, per="value"),
        filter=b.KalmanFilter(MODEL, R, gate=0.99, gate_per="sensor", residuals=True),
    )
    run = simulate(d, 200)
    for step, expected in enumerate(by_hand(run["link.y"], 0.99)):
        for port, value in expected.items():
            np.testing.assert_allclose(run[f"filter.{port}"][step], value, rtol=1e-9, atol=1e-12)
    assert run["filter.alarm"].any(axis=0).tolist() == [False, False, True]
    for port, values in simulate(d, 200, runs=8, workers=1).items():
        np.testing.assert_array_equal(values[0], run[port])


def test_it_rejects_the_stated_share_and_no_longer_runs_blind():
    d = sensed(
        attack=b.BiasAttack(20, elements=[2], start=10_000),
        filter=b.KalmanFilter(MODEL, R, gate=0.99, gate_per="sensor"),
    )
    own, whole = (
        simulate(d.with_params({"filter.gate_per": p}), 12_000) for p in ("sensor", "packet")
    )
    np.testing.assert_allclose(own["filter.rejected"][:10_000].mean(axis=0), 0.01, atol=0.004)
    own, whole = (np.var((r["filter.x"] - r["plant.x"])[10_000:]) for r in (own, whole))
    assert own < whole / 4


def test_residuals_change_nothing_else():
    d = sensed(link=b.LossyLink(0.9), filter=b.KalmanFilter(MODEL, R, gate=0.9999))
    plain, more = simulate(d, 4000), simulate(d.with_params({"filter.residuals": True}), 4000)
    assert set(more) - set(plain) == {"filter.innovation", "filter.score"}
    np.testing.assert_array_equal(plain["filter.x"], more["filter.x"])
    arrived = ~np.isnan(more["link.y"][:, 0])
    assert stats.kstest(more["filter.score"][arrived, 0], "chi2", [6]).pvalue > 0.01
    assert not more["filter.score"][~arrived].any()


def test_a_node_gates_its_neighbours_sensors_too():
    node = b.StackedFilter(MODEL, R, gate=0.9999, gate_per="sensor")
    d = Diagram()
    d.add("plant", b.Plant(MODEL))
    d.add("nodes", network(nx.path_graph(2), [node, node]))
    for i in 1, 2:
        sensor = d.add(f"sensor {i}", b.Sensor(MODEL.C, R, groups=SIZES))
        attack = d.add(f"attack {i}", b.BiasAttack(50 * (i == 2), elements=[0]))
        d.chain("plant", sensor, attack, f"nodes.y{i}")
    rejected = simulate(d, 5, engine="python", record="nodes/node 1.rejected")
    assert rejected["nodes/node 1.rejected"].tolist() == [[0, 0, 0, 1, 0, 0]] * 5


def test_a_spoofed_pmu_is_picked_by_its_bus():
    names = ["Re V7", "Im V7", "Re V1", "Im V1"]
    u = [[1, 0, 1, 0]], b.Real(4, names=names, groups=[2, 2])
    assert np.allclose(respond(b.PhaseAttack(90, buses=[1]), u=u)["y"], [1, 0, 0, 1])
    assert np.allclose(respond(b.PhaseAttack(90, buses=[7]), u=u)["y"], [0, 1, 1, 0])
    with pytest.raises(ValueError, match="at bus 0"):
        respond(b.PhaseAttack(90, buses=[0]), u=u)


def test_a_sensor_that_mixes_nothing_keeps_the_groups():
    def groups(C, **own):
        d = Diagram()
        d.add("first", b.Sensor(np.ones((3, 1)), 1, groups=[1, 2]))
        d.chain(d.add("source", b.Constant(1)), "first", d.add("second", b.Sensor(C, 1, **own)))
        return flatten(d).types[Port("second", "y")].groups

    assert groups(2) == groups(np.diag([1, 2, 3])) == (1, 2)
    assert (groups(np.ones((3, 3))), groups(1, groups=[3])) == ((), (3,))


def test_a_signal_is_the_same_after_its_devices_were_listed():
    used, fresh = (b.Packet(3, groups=[1, 2]) for _ in range(2))
    assert list(devices(used)) == [0, 1, 1]
    assert vars(used) == vars(fresh)  # which is how a varied diagram compares them
