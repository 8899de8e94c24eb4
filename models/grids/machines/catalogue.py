"""The dynamic models: each one's values in the order of a `.dyr` record, and what they may be."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

MACHINE, EXCITER, GOVERNOR, STABILISER = "machine", "exciter", "governor", "stabiliser"


class Layout(NamedTuple):
    """Names apart by blanks. A value whose name starts with _ has no effect, and is dropped."""

    role: str
    names: str
    positive: str = ""
    ordered: str = ""  # pairs of a lower and an upper limit


_DC = Layout(EXCITER, "TR KA TA TB TC VRMAX VRMIN KE TE KF TF _switch E1 SE1 E2 SE2", "KA TE")
LAYOUTS = {
    "GENCLS": Layout(MACHINE, "H D", "X2"),
    "GENROU": Layout(
        MACHINE, "Td1 Td2 Tq1 Tq2 H D Xd Xq Xd1 Xq1 X2 Xl S10 S12", "Td1 Td2 Tq1 Tq2 X2"
    ),
    "GENSAL": Layout(MACHINE, "Td1 Td2 Tq2 H D Xd Xq Xd1 X2 Xl S10 S12", "Td1 Td2 Tq2 X2"),
    "SEXS": Layout(EXCITER, "TA_TB TB K TE EMIN EMAX", "K", "EMIN EMAX"),
    **dict.fromkeys(("EXDC2", "IEEEX1", "ESDC1A", "ESDC2A"), _DC),
    "EXST1": Layout(
        EXCITER, "TR VIMAX VIMIN TC TB KA TA VRMAX VRMIN KC KF TF", "KA", "VIMIN VIMAX VRMIN VRMAX"
    ),
    "ESST3A": Layout(
        EXCITER,
        "TR VIMAX VIMIN KM TC TB KA TA VRMAX VRMIN KG KP KI VBMAX KC XL VGMAX THETAP "
        "TM VMMAX VMMIN",
        "KA KM VBMAX",
        "VIMIN VIMAX VRMIN VRMAX VMMIN VMMAX",
    ),
    "TGOV1": Layout(GOVERNOR, "R T1 VMAX VMIN T2 T3 Dt", "R", "VMIN VMAX"),
    "IEEEG1": Layout(
        GOVERNOR,
        "_bus2 _id2 K T1 T2 T3 UO UC PMAX PMIN T4 K1 _K2 T5 K3 _K4 T6 K5 _K6 T7 K7 _K8",
        "T3",
        "PMIN PMAX UC UO",
    ),
    "IEEEST": Layout(
        STABILISER,
        "input bus A1 A2 A3 A4 A5 A6 T1 T2 T3 T4 T5 T6 KS LSMAX LSMIN VCU VCL",
        ordered="LSMIN LSMAX",
    ),
    "ST2CUT": Layout(
        STABILISER,
        "input1 bus1 input2 bus2 K1 K2 T1 T2 T3 T4 T5 T6 T7 T8 T9 T10 LSMAX LSMIN VCU VCL",
        ordered="LSMIN LSMAX",
    ),
}
# Time constants and the like. Leads, which are also named T, are not among them.
_NOT_NEGATIVE = re.compile(r"H|S1[02]|S?E[12]|A[1-4]|T[RABEFM]|T\d+")
_LEADS = {"TGOV1": "T2", "IEEEG1": "T2", "IEEEST": "T1 T3", "ST2CUT": "T5 T7 T9"}


def faults(model: str, v: Mapping[str, Any]) -> Iterator[tuple[Any, str]]:
    """For each rule, where it is broken and what to do. The values are numbers or vectors."""
    layout = LAYOUTS[model]
    for name in layout.positive.split():
        yield v[name] <= 0, f"{name} must be above 0."
    for name in filter(_NOT_NEGATIVE.fullmatch, v):
        if name not in _LEADS.get(model, "").split():
            yield v[name] < 0, f"{name} must not be negative."
    limits = layout.ordered.split()
    for low, high in zip(limits[::2], limits[1::2], strict=True):
        yield v[low] > v[high], f"{low} is above {high}. Swap them."
    for name in {"Xd", "Xq", "Xd1", "Xq1"} & v.keys():
        yield v[name] <= v["Xl"], f"{name} must be above the leakage reactance Xl."
    if "S10" in v:
        yield _falls(1.0, v["S10"], 1.2, v["S12"]), "the saturation must grow from S10 to S12."
    if "SE1" in v:
        points = (v[name] for name in ("E1", "SE1", "E2", "SE2"))
        yield _falls(*points), "the saturation must grow with the voltage. Check E1 to SE2."
    if "KF" in v:
        yield (v["KF"] != 0) & (v["TF"] == 0), "TF must be above 0, unless KF is 0."
    if model == "IEEEG1":
        yield v["K1"] + v["K3"] + v["K5"] + v["K7"] <= 0, "K1 + K3 + K5 + K7 must be above 0."
    for name in {"input", "input1", "input2"} & v.keys():
        yield ~np.isin(v[name], range(7)), f"{name} must be a code from 1 to 6, or 0 for none."
    if model == "IEEEST":
        zeros, first, second = (_degree(v[f"A{i}"], v[f"A{i + 1}"]) for i in (5, 1, 3))
        yield zeros > first + second, "its filter has more zeros than poles. Check A1 to A6."


def _falls(E1: Any, S1: Any, E2: Any, S2: Any) -> Any:
    return (E1 * S1 * E2 * S2 != 0) & ((E2 * S2 - E1 * S1) * (E2 - E1) <= 0)


def _degree(linear: Any, square: Any) -> Any:
    return np.where(square != 0, 2, linear != 0)
