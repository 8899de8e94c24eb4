"""Any diagram at one rate, as a linear system about an operating point."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from gridloop import checks
from gridloop.checks import Array
from gridloop.diagrams import Diagram
from gridloop.diagrams.diagram import Address
from gridloop.diagrams.ports import Port
from gridloop.experiments.linearising.assembly import (
    assemble,
    ends,
    listed,
    numbered,
    size_of,
    upstream,
)
from gridloop.experiments.linearising.blocks import Slopes
from gridloop.experiments.linearising.delayed import Delayed, eigen
from gridloop.experiments.linearising.point import ideal
from gridloop.solver import Simulation
from gridloop.solver.errors import warn

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_MOST_CURVES = 12


def linearise(
    d: Diagram,
    inputs: Iterable[Address] | None = None,
    outputs: Iterable[Address] | None = None,
    *,
    at: float | Simulation | None = None,
    pade: int = 4,
) -> "Linearisation":
    """The linear system from `inputs` to `outputs`, for small changes about an operating point.

    Ports are named as for `to_state_space`. `at` is a time or a `Simulation`, and by default the
    start. Noise counts as 0, and links deliver. `pade` is the order of each delay in the matrices.
    A point that is not at rest, or lies on a corner, gets a warning. With no outputs it has the
    whole diagram's modes.

    >>> d = Diagram(0.1)
    >>> _ = d.add("level", b.Constant(3)), d.add("square", b.Function(np.square))
    >>> d.connect("level", "square")
    >>> linearise(d, "level.y", "square.y").D.round(9)
    array([[6.]])
    """
    pade = checks.index("pade", pade)
    inputs, outputs = (ports if ports is None else listed(ports) for ports in (inputs, outputs))
    netlist = ideal(d, inputs or [], outputs)
    driven, read = ends(netlist, inputs, outputs)
    wanted = read.values() or [Port(path, "") for path in netlist.nodes]
    slopes = Slopes(d, netlist, upstream(netlist, wanted), at)
    system = assemble(netlist, slopes.blocks, driven.values(), read.values())
    warn(slopes.cautions + slopes.unrest())
    names = (
        [
            name
            for address, port in ports.items()
            for name in numbered(address, size_of(netlist, port))
        ]
        for ports in (driven, read)
    )
    return Linearisation(system, pade, *names)


class Linearisation:
    """A linear system. `dt` is 0 if it is continuous, and `states` names the rows of A."""

    def __init__(self, system: Delayed, pade: int, inputs: list[str], outputs: list[str]) -> None:
        self._system, self._inputs, self._outputs = system, inputs, outputs
        finite = system.closed(pade)
        self.A, self.B, self.C, self.D = finite.A, finite.B, finite.C, finite.D
        self.dt, self.states = finite.dt, finite.states

    def response(self, hertz: Any) -> Array:
        """The complex gains, with exact delays, in the shape (frequencies, outputs, inputs)."""
        frequencies = np.atleast_1d(checks.array("hertz", hertz, 1))
        gains = np.empty((len(frequencies), *self.D.shape), complex)
        for i, frequency in enumerate(frequencies):
            try:
                s = 2j * np.pi * frequency
                gains[i] = self._system.response(s) if s else self._system.steady_response()
            except np.linalg.LinAlgError:
                raise ValueError(
                    f"An undamped mode lies at exactly {frequency:g} Hz. Ask for a frequency "
                    "beside it."
                ) from None
        return gains

    def modes(self) -> "pd.DataFrame":
        """A row for each real mode or pair, with the least damped first.

        `eigenvalue` is in 1/s, also for a sampled system. `states` are those whose participation
        factor is at least a third of the largest, from the largest down and at most four.
        """
        import pandas as pd

        values, shares = eigen(self.A, self.dt)
        rows = []
        for value, share in zip(values, shares.T, strict=True):
            if value.imag >= 0:
                damping = -np.cos(np.angle(value)) if value else 0.0
                most = [
                    i
                    for i in np.argsort(-share.round(9), kind="stable")[:4]
                    if 3 * share[i] >= share.max()
                ]
                rows.append(
                    (value, value.imag / 2 / np.pi, damping, [self.states[i] for i in most])
                )
        rows.sort(key=lambda row: (row[2], -row[0].real))
        return pd.DataFrame(rows, columns=["eigenvalue", "hertz", "damping", "states"])

    def plot(self, hertz: Any = None) -> "Figure":
        """The Bode plot, with a curve from each input to each output."""
        from gridloop.solver.results.style import drawable, legend, literal, panels, style

        if not 0 < self.D.size <= _MOST_CURVES:
            raise ValueError(
                f"A Bode plot shows 1 to {_MOST_CURVES} curves, but {len(self._inputs)} inputs and "
                f"{len(self._outputs)} outputs make {self.D.size}. Name other ports in linearise, "
                "or draw part of response(hertz) with plot_curves."
            )
        hertz = self._band() if hertz is None else np.sort(checks.array("hertz", hertz, 1), None)
        gains = self.response(hertz)
        figure, (upper, lower) = panels(2, height=1.3)
        for index, (i, j) in enumerate(np.ndindex(self.D.shape)):
            gain, label = gains[:, i, j], literal(f"{self._inputs[j]} to {self._outputs[i]}")
            size = np.where(gain == 0, np.nan, abs(gain))
            upper.semilogx(hertz, drawable(20 * np.log10(size)), label=label, **style(index))
            lower.semilogx(hertz, np.degrees(np.unwrap(np.angle(gain))) + 0 * size, **style(index))
        upper.set(ylabel="gain (dB)")
        upper.sharex(lower)
        upper.tick_params(labelbottom=False)
        lower.set(xlabel="frequency (Hz)", ylabel="phase (°)")
        figure.align_ylabels()
        legend(figure)
        return figure

    def _band(self) -> Array:
        """From below the slowest mode to above the fastest, or to a delay's fifth turn."""
        system, modes = self._system, eigen(self.A, self.dt)[0]
        swings = modes[(modes.imag > 0) & (abs(modes.real) < 0.1 * modes.imag)]
        top = np.pi / self.dt if self.dt else 10 * system.rates.max()
        if longest := system.lags.max(initial=0):
            top = min(top, 10 * np.pi / longest)
        low = min(system.rates.min() / 10, top / 100)
        widths = np.maximum(abs(swings.real), 1e-6 * swings.imag)
        peaks = (swings.imag + np.outer(np.sinh(np.linspace(-4, 4, 40)), widths)).ravel()
        band = np.union1d(np.geomspace(low, top, 600), peaks[(low < peaks) & (peaks < top)])
        return np.asarray(band / (2 * np.pi))

    def __repr__(self) -> str:
        time = f"dt={self.dt:g}" if self.dt else "continuous"
        (outputs, inputs), states = self.D.shape, len(self.states)
        return f"Linearisation({states=}, {inputs=}, {outputs=}, {time})"
