"""Ten seconds with a fault, beside ANDES on its own cases, and then on large made-up grids."""

import resource
import tempfile
import time
from functools import partial
from pathlib import Path

import harness  # isort: skip
import andes
import numpy as np

from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.experiments import Around, Highest, ablate, power_system
from gridloop.solver import simulate

RATE, SECONDS = 30, 10  # ANDES's default step
CASES = {  # the files, the faulted bus, and the target
    "Kundur": ("kundur/kundur.raw", "kundur/kundur_full.dyr", 8, 20),
    "NPCC": ("npcc/npcc.raw", "npcc/npcc_full.dyr", 2, 10),
    "WECC": ("wecc/wecc.raw", "wecc/wecc_full.dyr", 2, 10),
}
UNIT = """
{0} 'GENROU' 1 8 .03 .4 .05 {1:.2f} 2 1.8 1.7 .3 .55 .25 .2 .05 .3 /
{0} 'IEEEX1' 1 .02 50 .05 0 0 6 -6 1 .4 .06 1 0 2.3 .1 3.1 .33 /
{0} 'TGOV1' 1 .05 .5 1.5 0 2.1 7 0 /
{0} 'IEEEST' 1 1 0 0 0 0 0 0 0 .5 .05 .5 .05 10 10 2 .1 -.1 0 0 /
"""


def diagram(grid, bus):
    d, fault = Diagram(1 / RATE), models.Fault(bus, start=1, stop=1.1, impedance=0.01j)
    d.add("grid", power_system(grid, [fault], nominal_speed=True))
    return d


def by_gridloop(grid, bus):
    """With the diagram's building and set-up, and with every bus's voltage on record."""
    result = simulate(diagram(grid, bus), RATE * SECONDS + 1, record=["grid.x", "grid.speed"])
    return result.t, np.hypot(*np.split(result["grid.x"], 2, axis=1))


def by_andes(raw, dyr, bus, step=1 / RATE):
    """The seconds that its simulation alone takes, its times and its voltages."""
    system = andes.load(raw, addfile=dyr, setup=False, no_output=True, default_config=True)
    system.Toggle.u.v = [0] * system.Toggle.n
    system.add("Fault", {"bus": bus, "tf": 1, "tc": 1.1, "xf": 0.01})
    system.setup()
    system.PFlow.run()
    settings = system.TDS.config
    settings.tf, settings.tstep, settings.no_tqdm = SECONDS, step, 1
    system.TDS.init()
    started = time.perf_counter()
    system.TDS.run()
    return time.perf_counter() - started, system.dae.ts.t, system.dae.ts.y[:, system.Bus.v.a]


def comparable(raw, dyr, folder):
    """Our grid and a file for ANDES that mean the same. docs/machines.md has the differences."""
    records = [record.split() for record in Path(dyr).read_text().split("/")[:-1]]

    def written(name):
        (path := Path(folder, name)).write_text("".join(" ".join(r) + " /\n" for r in records))
        return str(path)

    for words in (words for words in records if "ESDC2A" in words[1]):
        words[3], words[8], words[10] = "0", "20", "0.05"  # TR, VRMAX and KE
    grid = models.load_grid(raw, dynamics=written("ours.dyr"), ignore="Toggle")
    sizes = {str(unit.key[0]): unit.size for unit in grid._units}
    powers = {"'IEEEG1'": {9: 1, 10: 1}, "'ESST3A'": {15: -1, 18: -1}}  # UO and UC; KI and XL
    for words in records:
        for i, power in powers.get(words[1], {}).items():
            words[i] = str(float(words[i]) * sizes[words[0]] ** power)
    return grid, written("theirs.dyr")


def gap(one, other):
    """The largest difference in a voltage, after the fault."""
    t = np.arange(1.5, SECONDS, 0.1)
    first, second = (np.array([np.interp(t, ts, v) for v in V.T]) for ts, V in (one, other))
    return abs(first - second).max()


def beside_andes(folder):
    harness.heading("Ten seconds with a fault")
    for name, (raw, dyr, bus, least) in CASES.items():
        grid, dyr = comparable(raw := andes.get_case(raw), andes.get_case(dyr), folder)
        work = partial(by_gridloop, grid, bus)
        ours, theirs = np.inf, np.inf
        for _ in range(3):
            seconds, *usual = by_andes(raw, dyr, bus)
            ours, theirs = min(ours, harness.best_times({0: work}, 2)[0]), min(theirs, seconds)
        _, *fine = by_andes(raw, dyr, bus, 1 / RATE / 8)
        errors = gap(work(), fine), gap(usual, fine)
        print(
            f"{name}: from ANDES at an eighth of its step, {errors[0]:.1e} and {errors[1]:.1e} pu"
        )
        if errors[0] > errors[1]:
            raise SystemExit("gridloop is the less accurate")
        harness.verdict(f"  {ours:.3f} s for {theirs:.2f}", theirs / ours, at_least=least)


def made_up(folder, machines):
    """A lattice with a machine behind a transformer at every fourth bus, and loads at the rest."""
    rng, width, n = np.random.default_rng(0), round((4 * machines) ** 0.5), 4 * machines
    units = {n + 1 + k: 1 + 4 * k + (4 * k // width) % 4 for k in range(machines)}
    buses = [f"{bus},'',230,1" for bus in range(1, n + 1)]
    buses += [f"{bus},'',20,{2 + (bus == n + 1 + machines // 2)}" for bus in units]
    loads = [f"{bus},'1',1,1,1,{rng.uniform(45, 55)},10" for bus in range(1, n + 1)]
    generators = [f"{bus},'1',200.2,0,999,-999,1.03,0,300,0,0.25" for bus in units]
    pairs = [(bus, bus + 1) for bus in range(1, n) if bus % width]
    pairs += [
        (b, b + width) for b in range(1, n - width + 1) if b % width < 2 or rng.random() < 0.4
    ]
    lines = [f"{a},{b},'1',0.002,{rng.uniform(0.02, 0.04)},0.02" for a, b in pairs]
    lines += [f"{bus},{high},'1',0,0.04,0" for bus, high in units.items()]
    text = [line for part in (buses, loads, [], generators, lines) for line in (*part, "0")]
    Path(folder, "grid.raw").write_text("\n".join(["0,100,33,0,0,60", "", "", *text, "Q"]))
    Path(folder, "grid.dyr").write_text("".join(UNIT.format(b, rng.uniform(3, 7)) for b in units))
    return models.load_grid(Path(folder, "grid.raw"), dynamics=Path(folder, "grid.dyr"))


def at_size(folder):
    harness.heading("Made-up grids of 200 and 2,000 buses, with 40 and 400 machines")
    works = {n: partial(by_gridloop, made_up(folder, n), 2 * n + 3) for n in (40, 400)}
    small, large = harness.best_times(works, 3).values()
    harness.verdict(f"Real time over {large:.2f} s", SECONDS / large, at_least=1)
    harness.verdict(f"Against {small:.3f} s for a tenth", large / small, at_most=13)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    harness.verdict("Peak memory", peak, at_most=1, unit=" GB")


def in_lanes():
    harness.heading("Kundur's system with other inertias in each run")
    d, metric = diagram("kundur", 8), {"speed": Highest("grid.speed")}
    steps, options = RATE * SECONDS + 1, {"vary": {"*.H": Around(0.2)}, "workers": 1}
    works = {
        1: partial(simulate, d, steps, record="grid.speed"),
        64: partial(ablate, d, metric, steps, runs=64, **options),
    }
    one, many = harness.best_times(works, 3).values()
    harness.verdict(f"{many / 64 * 1e3:.1f} ms a run, against one", 64 * one / many, at_least=1.5)


if __name__ == "__main__":
    harness.pin_to_one_core()
    andes.config_logger(50)
    with tempfile.TemporaryDirectory() as folder:
        at_size(folder)
        in_lanes()
        beside_andes(folder)
