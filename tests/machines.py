"""Small grids with machines, for the tests of `power_system`."""

import numpy as np

from gridloop import models
from gridloop.diagrams import Diagram
from gridloop.experiments import power_system
from gridloop.solver import simulate

GENROU = "'GENROU' 1 8 .03 .4 .05 6.5 0 1.8 1.7 .3 .55 .25 .2 .05 .3"
GENSAL = "'GENSAL' 1 5 .05 .2 5 1 1 .75 .4 .25 .1 .11 .62"
RECORDS = {
    "SEXS": "'SEXS' 1 .1 10 100 .1 0 3.2",
    "IEEEX1": "'IEEEX1' 1 .01 60 .05 2 1 3.5 -3 1 .4 .05 1 0 2.3 .1 3.1 .33",
    "EXDC2": "'EXDC2' 1 .02 40 .03 0 0 1 -1 -.1 .5 .06 .8 0 2.3 .1 3.1 .33",
    "ESDC1A": "'ESDC1A' 1 .02 46 .06 1 2 3 -3 1 .46 .1 1 0 3.1 .33 2.3 .1",
    "ESDC2A": "'ESDC2A' 1 0 200 .02 0 0 5.5 -3 1 .8 .08 .8 0 2.3 .1 3.1 .33",
    "EXST1": "'EXST1' 1 .01 .08 -.1 1 10 200 .02 99 -99 0 .01 1",
    "ESST3A": "'ESST3A' 1 .02 .2 -.2 8 1 5 20 .02 99 -99 1 3.7 .4 5.5 .2 .01 3.9 3.3 .4 .8 0",
    "TGOV1": "'TGOV1' 1 .05 .3 .81 .3 2 7 .2",
    "IEEEG1": "'IEEEG1' 1 0 0 20 .1 .05 .2 .02 -.03 .9 0 .3 .3 0 5 .3 0 .4 .2 0 .2 .2 0",
    "IEEEST": "'IEEEST' 1 1 0 .05 .001 .04 .002 .03 .001 .05 .02 3 5.4 10 10 20 .05 -.05 1.2 .85",
    "ST2CUT": "'ST2CUT' 1 1 0 3 0 15 -.2 .02 .05 10 10 .05 .02 3 5.4 0 0 .1 -.1 0 0",
}
FIRST = ["IEEEX1 TGOV1", "EXDC2 IEEEG1", "SEXS IEEEST", "ESDC2A"]
SECOND = ["EXST1 ST2CUT IEEEG1", "ESST3A TGOV1", "ESDC1A", "ESST3A IEEEST"]
FAULT = models.Fault(8, start=1, stop=1.1, impedance=0.01j)


def dyr(controls, machines=(GENROU,) * 4):
    """For Kundur's four machines."""
    return "".join(
        f"{bus} {record} /\n"
        for bus, (machine, names) in enumerate(zip(machines, controls, strict=True), 1)
        for record in (machine, *(RECORDS[name] for name in names.split()))
    )


def load(folder, text, source="kundur", **options):
    (folder / "case.dyr").write_text(text)
    return models.load_grid(source, dynamics=folder / "case.dyr", **options)


def every_model(folder):
    controls = ["IEEEX1 TGOV1 IEEEST", "ESST3A IEEEG1 ST2CUT", "EXST1", "TGOV1"]
    return load(folder, dyr(controls, [GENROU, GENROU, GENSAL, "'GENCLS' 1 6 2"]))


def raw(folder, buses, generators, branches, loads=(), hertz=60):
    """(bus, type), (bus, ID, MW, Mvar, V, MBASE, X), (from, to, ID, r, x), (bus, MW, Mvar)"""
    sections = [
        [f"{bus},'',138,{kind},1,1,1,1,0" for bus, kind in buses],
        [f"{bus},'1',1,1,1,{P},{Q}" for bus, P, Q in loads],
        [],
        [f"{b},'{i}',{P},{Q},999,-999,{V},0,{S},0,{X}" for b, i, P, Q, V, S, X in generators],
        [f"{a},{b},'{i}',{r},{x},0" for a, b, i, r, x in branches],
    ]
    lines = [f"0,100,33,0,0,{hertz}", "", "", *(line for s in sections for line in (*s, "0")), "Q"]
    (folder / "case.raw").write_text("\n".join(lines))
    return folder / "case.raw"


def diagram(grid, events=(), dt=0.05, **options):
    d = Diagram(dt)
    d.add("grid", power_system(grid, events, **options))
    return d


def run(d, seconds, **options):
    return simulate(d, round(seconds / d.dt) + 1, **options)


def voltages(result):
    re, im = np.split(result["grid.x"], 2, axis=-1)
    return re + 1j * im
