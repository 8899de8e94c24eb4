"""The lines, switches and transformer windings of a .raw file, in per unit of the grid's base."""

import cmath
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gridloop.checks import Array
from gridloop.formats.raw import Raw, Record

_LEAST_IMPEDANCE = 1e-7  # stands in for 0, so that the branch can still be measured and tripped
_OPEN_WINDING = {4: 0, 2: 1, 3: 2}  # by a three-winding transformer's STAT

Table = tuple[Array, Array]


class Branch(NamedTuple):
    """An impedance between two ideal transformers, with a shunt at each bus outside them."""

    record: Record
    ends: tuple[int, int]  # rows of the bus table, in which the star points follow the buses
    closed: bool
    z: complex
    shunts: tuple[complex, complex] = (0, 0)
    ratios: tuple[complex, complex] = (1, 1)


class Buses:
    def __init__(self, raw: Raw) -> None:
        self.records = raw.sections["bus"]
        self.rows = {bus.integer("I"): row for row, bus in enumerate(self.records)}

    def row(self, record: Record, name: str = "I") -> int:
        number = abs(record.integer(name))  # a minus sign marks the metered end
        if number not in self.rows:
            raise record.error(
                f"this {record.kind} names bus {number}, which the bus data lacks. Add the bus, "
                "and check that two lines of titles follow the first line."
            )
        return self.rows[number]

    def ends(self, record: Record, names: str) -> list[int]:
        rows = [self.row(record, name) for name in names]
        if len(set(rows)) < len(rows):
            raise record.error(f"this {record.kind} joins a bus to itself. Correct its buses.")
        return rows


def read_branches(raw: Raw, buses: Buses) -> list[Branch]:
    """In the file's order. Each three-winding transformer has three, to a new star point."""
    branches = [
        _line(line, buses) for kind in ("branch", "switching device") for line in raw.sections[kind]
    ]
    tables, star = dict(_tables(raw)), len(buses.records)
    for record in raw.sections["transformer"]:
        transformer = _Transformer(record, raw.base, buses, tables)
        if len(transformer.rows) == 2:
            branches.append(transformer.two_windings())
        else:
            branches += transformer.three_windings(star)
            star += 1
    return [
        branch._replace(z=1j * _LEAST_IMPEDANCE) if abs(branch.z) < _LEAST_IMPEDANCE else branch
        for branch in branches
    ]


def admittances(branches: list[Branch], ends: Array, shunts: Array) -> tuple[Any, Any, Any]:
    """Y, Yf and Yt. `ends` has the branches' nodes, and `shunts` an admittance for each node."""
    from scipy import sparse

    y = 1 / np.array([branch.z for branch in branches], complex)
    yf, yt = np.array([branch.shunts for branch in branches], complex).reshape(-1, 2).T
    a, b = np.array([branch.ratios for branch in branches], complex).reshape(-1, 2).T
    nodes, diagonal = sparse.identity(len(shunts), format="csr"), sparse.diags
    first, second = nodes[ends[:, 0]], nodes[ends[:, 1]]
    series = diagonal(y / a) @ first - diagonal(y / b) @ second
    Yf = diagonal(1 / a.conj()) @ series + diagonal(yf) @ first
    Yt = diagonal(-1 / b.conj()) @ series + diagonal(yt) @ second
    Y = first.T @ Yf + second.T @ Yt + diagonal(shunts)
    return Y.tocsr(), Yf.tocsr(), Yt.tocsr()


def _line(line: Record, buses: Buses) -> Branch:
    first, second = buses.ends(line, "IJ")
    charging = 0.5j * line.number("B", 0)
    near, far = (complex(line.number(f"G{end}", 0), line.number(f"B{end}", 0)) for end in "IJ")
    z = complex(line.number("R", 0), line.number("X"))
    # A switch with status 2 is stuck closed.
    closed = line.code("STAT", allowed=range(2 if line.kind == "branch" else 3)) > 0
    return Branch(line, (first, second), closed, z, (near + charging, far + charging))


class _Transformer:
    def __init__(self, record: Record, base: float, buses: Buses, tables: dict[int, Table]) -> None:
        self.record, self.base, self.tables = record, base, tables
        self.impedances, *self.windings = record.parts
        self.rows = buses.ends(record, "IJK"[: len(self.windings)])
        self.buses = [buses.records[row] for row in self.rows]

    def two_windings(self) -> Branch:
        first, second = self.rows
        z = self.impedance("1-2") * self.correction(0)
        ratios = self.turned(0), self.ratio(1)
        closed = self.record.code("STAT") == 1
        return Branch(self.record, (first, second), closed, z, (self.magnetising(), 0), ratios)

    def three_windings(self, star: int) -> list[Branch]:
        status = self.record.code("STAT", allowed=range(5))
        pairs = np.array([self.impedance(pair) for pair in ("1-2", "2-3", "3-1")])
        factors = np.array([self.correction(i) for i in range(3)])
        if self.record.code("ZCOD", 0):
            pairs, factors = pairs * factors, np.ones(3)
        z = (pairs.sum() / 2 - np.roll(pairs, -1)) * factors
        return [
            Branch(
                self.record,
                (row, star),
                status > 0 and _OPEN_WINDING.get(status) != i,
                z[i],
                (0 if i else self.magnetising(), 0),
                (self.turned(i), 1),
            )
            for i, row in enumerate(self.rows)
        ]

    def impedance(self, pair: str) -> complex:
        line, code = self.impedances, self.record.code("CZ", allowed=range(1, 4))
        R, X = line.number(f"R{pair}", 0), line.number(f"X{pair}")
        if code == 1:
            return complex(R, X)
        size = line.positive(f"SBASE{pair}", self.base)
        if code == 3:  # the load loss in W, and |Z|
            R /= 1e6 * size
            X = _other_side(X, R, line, f"with CZ = 3, X{pair} is the impedance's size")
        return complex(R, X) * self.base / size

    def magnetising(self) -> complex:
        G, B = self.record.number("MAG1", 0), self.record.number("MAG2", 0)
        if self.record.code("CM", allowed=range(1, 3)) == 1 or not (G or B):
            return complex(G, B)
        # The no-load loss in W and the exciting current, both at winding 1's nominal voltage
        size = self.impedances.positive("SBASE1-2", self.base)
        G /= 1e6 * size
        B = -_other_side(B, G, self.record, "with CM = 2, MAG2 is the exciting current")
        return complex(G, B) * size / self.base / self.nominal(0) ** 2

    def ratio(self, i: int) -> float:
        """A winding's voltage in per unit of its bus's base."""
        winding, code = self.windings[i], self.record.code("CW", allowed=range(1, 4))
        if code == 2:
            return winding.positive("WINDV", self.kilovolts(i)) / self.kilovolts(i)
        return winding.positive("WINDV", 1) * (self.nominal(i) if code == 3 else 1)

    def turned(self, i: int) -> complex:
        return cmath.rect(self.ratio(i), math.radians(self.windings[i].number("ANG", 0)))

    def nominal(self, i: int) -> float:
        winding = self.windings[i]
        return winding.positive("NOMV") / self.kilovolts(i) if winding.number("NOMV", 0) else 1

    def kilovolts(self, i: int) -> float:
        if (kilovolts := self.buses[i].number("BASKV", 0)) <= 0:
            raise self.windings[i].error(
                f"this winding is given in kV, but bus {self.buses[i].integer('I')} has no base "
                "voltage. Fill in its BASKV."
            )
        return kilovolts

    def correction(self, i: int) -> complex:
        """The factor on an impedance for a winding's ratio or angle."""
        winding = self.windings[i]
        if not (number := winding.integer("TAB", 0)):
            return 1
        if number not in self.tables:
            winding.warn(
                f"there is no impedance correction table {number}, so the impedance stays as it "
                "is. Add the table, or set TAB to 0."
            )
            return 1
        points, factors = self.tables[number]
        by_angle = points[0] < 0.5 or points[-1] > 1.5
        at = winding.number("ANG", 0) if by_angle else self.ratio(i)
        return complex(np.interp(at, points, factors))


def _other_side(size: float, real: float, record: Record, meaning: str) -> float:
    if size < abs(real):
        raise record.error(
            f"{meaning}, and {size:g} pu is less than the {real:g} pu that the loss alone needs. "
            "Give the loss in W."
        )
    return math.sqrt((size - real) * (size + real))


def _tables(raw: Raw) -> Iterator[tuple[int, Table]]:
    width = 3 if raw.revision >= 34 else 2  # the factors became complex
    for table in raw.sections["impedance correction"]:
        number, *values = (value for line in (table, *table.parts) for value in line.numbers())
        rows = np.reshape(values + [0] * (-len(values) % width), (-1, width))
        rows = rows[rows[:, 1:].any(axis=1)]
        if (np.diff(rows[:, 0]) <= 0).any():
            raise table.error("the ratios or angles of this table must rise. Put them in order.")
        if len(rows):
            yield int(number), (rows[:, 0], rows[:, 1:] @ [1, 1j][: width - 1])
