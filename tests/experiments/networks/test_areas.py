import copy
import dataclasses

import numpy as np
import pytest

from gridloop import blocks as b
from gridloop import models
from gridloop.diagrams import Diagram, WiringError
from gridloop.examples import area_estimation
from gridloop.examples.coded_feeder import diagram as feeder
from gridloop.experiments import ablate, area_network
from gridloop.solver import Simulation, respond, simulate
from support import subsystem, svg_texts

pytestmark = pytest.mark.filterwarnings("ignore:the source array")  # a channel never arrives

GRID, R = models.load_grid("case14"), 1e-5
PMUS = [9, 2, 13, 4, 5, 6, 7, 8, 11]
AREAS = [[1, 2, 3, 4, 5], [6, 11, 12, 13], [7, 8, 9, 10, 14]]
LOSSY = b.LossyLink(0.8)


def frame(seed=0, pmus=PMUS, grid=GRID):
    rng, C = np.random.default_rng(seed), grid.pmu_model(pmus).C
    return C @ (grid.x + 0.02 * rng.normal(size=len(grid.x))) + R**0.5 * rng.normal(size=len(C))


def least_squares(y, pmus=PMUS, grid=GRID, R=R):
    """The estimate, and for each bus whether it is undetermined."""
    arrived, scale = ~np.isnan(y), np.broadcast_to(R, y.shape) ** -0.5
    C = (scale[:, None] * grid.pmu_model(pmus).C)[arrived]
    inverse = np.linalg.pinv(C, 1e-11)
    free = abs(np.eye(len(grid.x)) - inverse @ C).max(axis=0).reshape(2, -1).max(axis=0) > 1e-7
    return grid.x + inverse @ ((scale * y)[arrived] - C @ grid.x), free


def of(buses, pmus=PMUS):
    """Which channels are from PMUs at these buses."""
    return np.repeat(np.isin(pmus, buses), [len(GRID.channels([bus])) for bus in pmus])


def only(y, kept):
    return np.where(kept, y, np.nan)


def run(net, frames, rounds=1, **options):
    d, y = Diagram(1), np.repeat(np.atleast_2d(frames), rounds, axis=0)
    d.chain(d.add("pmus", b.Recording(y)), d.add("net", net))
    found = simulate(d, len(y), record=["net.x", "net.unseen"], **options)
    return found["net.x"], found["net.unseen"]


def assert_central(found, y, atol=1e-9, **options):
    (x, unseen), (expected, free) = found, least_squares(y, **options)
    np.testing.assert_array_equal(unseen[-1], free)
    np.testing.assert_allclose(x[-1][np.tile(~free, 2)], expected[np.tile(~free, 2)], 0, atol)


@pytest.mark.parametrize(
    ("link", "rounds"),
    [
        (None, 150),
        (b.LossyLink(0.03), 6000),
        (b.LossyLink(0.5, per="value"), 600),
        (b.DelayedLink(4), 900),
        (b.DenialOfService(start=3, stop=200), 400),
        (b.BiasAttack(0.1, stop=20), 300),
        ({(1, 2): b.LossyLink(0.3), (3, 1): b.DelayedLink(2)}, 900),
    ],
)
def test_it_converges_to_least_squares_over_any_link(link, rounds):
    net = area_network(GRID, PMUS, R, AREAS, link=link)
    assert_central(run(net, frame(), rounds), frame())


@pytest.mark.parametrize(
    "areas", [1, 4, [[bus] for bus in range(1, 15)], [range(1, 15, 2), range(2, 15, 2)]]
)
def test_areas_may_be_blind_or_disconnected_and_noise_unequal(areas):
    noise = R * np.random.default_rng(1).uniform(0.2, 5, len(frame()))
    net = area_network(GRID, PMUS, noise, areas, link=LOSSY)
    assert_central(run(net, frame(), 3000), frame(), R=noise)


def test_a_long_border_is_cut_into_pieces():
    grid = models.load_grid("case57")
    pmus = grid.buses.tolist()
    net = area_network(grid, "all", R, [pmus[::2], pmus[1::2]], link=LOSSY)
    assert len(net["area 1"].borders[0][1]) > 1
    y = frame(0, pmus, grid)
    assert_central(run(net, y, 3000), y, pmus=pmus, grid=grid)


def test_joined_buses_a_dead_bus_and_a_very_short_tie():
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network(sn_mva=100)
    for i in range(7):
        pp.create_bus(net, 110, in_service=i != 2)
    pp.create_ext_grid(net, 0)
    pp.create_switch(net, 0, 1, "b")
    for start, end, km in (1, 3, 20), (3, 4, 3e-3), (4, 5, 20), (5, 6, 10):
        pp.create_line_from_parameters(net, start, end, km, 0.1, 0.4, 10, 1)
    pp.create_load(net, 6, 5)
    grid, pmus = models.load_grid(net), [1, 3, 4]
    y = frame(0, pmus, grid)
    x, unseen = run(area_network(grid, pmus, R, [[0, 1, 2, 3], [4, 5, 6]]), y, 200)
    np.testing.assert_allclose(x[-1], least_squares(y, pmus, grid)[0], 0, 1e-6)
    assert unseen[-1].tolist() == [0, 0, 0, 0, 0, 0, 1]
    with pytest.raises(ValueError, match="closed switch joins buses 0 and 1"):
        area_network(grid, pmus, R, [[0], [1, 3, 4, 5, 6]])


@pytest.mark.parametrize("link", [b.LossyLink(0), {(1, 2): b.LossyLink(0), (2, 1): LOSSY}])
def test_with_dead_links_each_area_gives_what_it_sees_alone(link):
    pmus, areas = [2, 6, 7, 9], [[1, 2, 3, 4, 5, 10], [6, 7, 8, 9, 11, 12, 13, 14]]
    y = frame(0, pmus)
    x, unseen = run(area_network(GRID, pmus, R, areas, link=link), y, 20)
    for buses in areas:
        expected, _free = least_squares(only(y, of(buses, pmus)), pmus)
        own = np.tile(np.isin(GRID.buses, buses), 2)
        np.testing.assert_allclose(x[:, own], np.tile(expected[own], (20, 1)), 0, 1e-11)
    assert (
        GRID.buses[unseen.any(axis=0)].tolist() == GRID.buses[unseen.all(axis=0)].tolist() == [10]
    )


def test_an_area_depends_only_on_its_pmus_and_on_what_reached_it():
    net, d = area_network(GRID, PMUS, R, AREAS, link=LOSSY), Diagram(1)
    y = np.repeat([frame(0), frame(1)], 10, axis=0)
    d.chain(d.add("pmus", b.Recording(y)), d.add("net", net))
    links = ["net/link 1 to 2.y", "net/link 3 to 2.y"]
    found = simulate(d, 20, record=["net.x", *links])
    heard = {f"heard{i}": found[link] for i, link in enumerate(links, 1)}
    alone = respond(net["area 2"], y=y[:, of(AREAS[1])], **heard)
    own = np.tile(np.isin(GRID.buses, AREAS[1]), 2)
    np.testing.assert_allclose(alone["x"], found["net.x"][:, own], 0, 1e-13)


@pytest.mark.parametrize("lost", [[2], [8], [7, 8], [6, 11, 13], [2, 4, 5, 9], PMUS])
def test_pmus_that_never_arrive(lost):
    y = only(frame(), ~of(lost))
    assert_central(run(area_network(GRID, PMUS, R, AREAS, link=LOSSY), y, 1500), y)


def test_with_single_values_lost_a_seen_bus_is_right():
    rng, net = np.random.default_rng(2), area_network(GRID, PMUS, R, AREAS)
    truth = GRID.x + 0.02 * rng.normal(size=28)
    y = GRID.pmu_model(PMUS).C @ truth
    for share in np.linspace(0.3, 0.9, 7):
        x, unseen = run(net, only(y, rng.random(len(y)) < share), 6000)
        np.testing.assert_allclose(x[-1], np.where(np.tile(unseen[-1], 2), GRID.x, truth), 0, 1e-7)


def test_it_keeps_its_last_readings_until_they_are_stale():
    net = area_network(GRID, PMUS, R, AREAS)
    once = np.full((150, len(frame())), np.nan)
    once[0] = frame()
    assert_central(run(net, once), frame())
    later = [only(frame(seed), ~of([7, 8])) for seed in range(1, 12)]
    x, unseen = run(net, [frame(), *later], 150)
    assert_central((x[:300], unseen[:300]), np.where(of([7, 8]), frame(), later[0]))
    assert_central((x, unseen), later[-1])
    assert unseen[-1, 7]
    assert x[-1, 7] != GRID.x[7]


def test_a_jammed_neighbour_is_dropped_and_comes_back():
    net = area_network(GRID, PMUS, R, AREAS, link=b.DenialOfService(start=10, stop=140))
    frames = [frame(seed) for seed in range(14)]
    x, unseen = run(net, frames + frames[-1:] * 20, 10)
    alone, _ = run(area_network(GRID, PMUS, R, AREAS, link=b.LossyLink(0)), frames[-1])
    np.testing.assert_allclose(x[139], alone[0], 0, 1e-11)
    assert_central((x, unseen), frames[-1])


def test_links_can_be_coded_swapped_and_attacked():
    names = "adc", "encoder", "bpsk", "channel", "demodulator", "decoder", "slicer", "dac"
    radio = subsystem(**{name: feeder[name] for name in names}).with_params({"channel.ebn0_db": 12})
    assert_central(run(area_network(GRID, PMUS, R, AREAS, link=radio), frame(), 60), frame(), 5e-3)
    net = area_network(GRID, PMUS, R, AREAS)
    assert_central(run(net.replace("link 1 to 2", b.DelayedLink(1)), frame(), 400), frame())
    x, _ = run(net.replace("link 1 to 2", b.BiasAttack(0.05)), frame(), 100)
    assert 0.005 < abs(x[-1] - least_squares(frame())[0]).max() < 0.5


def test_one_areas_noise_may_be_changed():
    net = area_network(GRID, PMUS, R, AREAS).with_params({"area 2.R": 9 * R})
    assert_central(run(net, frame(), 600), frame(), R=np.where(of(AREAS[1]), 9 * R, R))
    for change in {"area 2.pmus": [6, 9]}, {"*.pmus": "all"}, {"*.grid": "case30"}:
        with pytest.raises(ValueError, match="call area_network again"):
            net.with_params(change)


def moving():
    d = Diagram(1)
    d.add("grid", b.GridPlant(GRID), period=2)
    d.add("pmus", b.PMUs(GRID, PMUS, R), period=2)
    d.add("radio", b.LossyLink(0.3, per="sensor"))
    d.add("net", area_network(GRID, PMUS, R, AREAS, link=b.LossyLink(0.2)))
    d.chain(*d)
    d.output("x", "net.x")
    return d


def test_one_run_is_one_run(tmp_path):
    d, options = moving(), {"record": ["net.x", "net.unseen"], "seed": 3}
    among = simulate(d, 40, runs=3, workers=1, **options)
    np.testing.assert_equal(dict(simulate(d, 40, runs=3, workers=2, **options)), dict(among))
    for port, values in simulate(d, 40, engine="python", **options).items():
        np.testing.assert_allclose(values, among[port][0], 0, 1e-11)
    sim = Simulation(d, seed=3)
    sim.advance(5)
    sim.reset(run=2)
    sim.advance(17)
    sim.save(tmp_path / "half.npz")
    for resumed in copy.deepcopy(sim), Simulation.load(tmp_path / "half.npz", moving()):
        resumed.peek()
        np.testing.assert_array_equal(
            [resumed.step()["x"] for _ in range(23)], among["net.x"][2, 17:]
        )


def test_it_has_the_central_estimators_types_and_is_drawn_as_its_graph():
    d = moving()
    central = d.replace("net", b.GridEstimator(GRID, PMUS, R))
    for port in "net.x", "net.unseen":
        ours, theirs = (simulate(e, 1, record=port)._trace(port) for e in (d, central))
        assert (ours.names, ours.units) == (theirs.names, theirs.units)
    texts = svg_texts(d["net"].to_svg())
    assert "area 3" in texts
    assert not any("link 1" in text for text in texts)
    with pytest.raises(WiringError, match="same pmus"):
        simulate(d.replace("pmus", dataclasses.replace(d["pmus"], pmus=sorted(PMUS))), 1)


@pytest.mark.parametrize(
    ("areas", "link", "message"),
    [
        ([*AREAS, [3]], None, "Bus 3 is in areas 1 and 4"),
        (AREAS[:2], None, "No area has bus 7, 8, 9, "),
        ([*AREAS, [15]], None, "no bus 15 in case14, but area 4 has it"),
        ([*AREAS, []], None, "Area 4 has no bus"),
        ([1, 2], None, "a count, or lists of buses"),
        (10, None, "from 1 to 9"),
        (AREAS, {(0, 1): LOSSY}, "Areas count from 1"),
        (AREAS, 0.8, "must be a block or a Diagram"),
    ],
)
def test_bad_areas(areas, link, message):
    with pytest.raises(ValueError, match=message):
        area_network(GRID, PMUS, R, areas, link=link)


def test_the_study_on_another_grid():
    study = area_estimation
    d = study.diagram.with_params({"*.grid": "case30"})
    report = ablate(study.variants(d), study.metrics, study.steps, runs=8)
    error = {name: report.mean(name, "MSE after 50 rounds") for name in report.variants}
    assert error["areas"] == pytest.approx(error["central"], rel=0.05)
    assert 2 * error["central"] < error["isolated"] < error["area 1 lies"]


def test_respond_says_how_to_run_a_subsystem():
    with pytest.raises(TypeError, match="not a diagram"):
        respond(area_network(GRID, PMUS, R, AREAS), y=[frame()])
