"""What a simulation recorded."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from gridloop import checks
from gridloop.checks import Array
from gridloop.diagrams.description import Description
from gridloop.diagrams.ports import UnknownName
from gridloop.formats import export, storage
from gridloop.formats.atomic import FilePath
from gridloop.solver.results.trace import Trace

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SAVED = "steps", "dt", "seed", "runs", "blocks", "version"


class Result(Mapping[str, Array]):
    """Recorded arrays by port: `result["plant.x"]` is (steps, size), or (runs, steps, size).

    `blocks` has each block's type, period, parameters and sources, and `version` is the version
    of gridloop that ran them. `profile` is a DataFrame of time per block, if one was asked for.
    """

    profile: Any = None

    def __init__(
        self,
        traces: dict[str, Trace],
        steps: int,
        dt: float,
        seed: int,
        runs: int | None,
        blocks: Description,
        version: str | None = None,
    ) -> None:
        self._traces = traces
        self.steps, self.dt, self.seed, self.runs = steps, dt, seed, runs
        self.blocks, self.version = blocks, version or storage.version()

    @property
    def t(self) -> Array:
        """The time of each step, k * dt."""
        return np.arange(self.steps) * self.dt

    def __getitem__(self, port: object) -> Array:
        return self._trace(port).values

    def __iter__(self) -> Iterator[str]:
        return iter(self._traces)

    def __len__(self) -> int:
        return len(self._traces)

    def __repr__(self) -> str:
        runs = "" if self.runs is None else f"{self.runs} runs of "
        ports = ", ".join(list(self)[:8]) + (", ..." if len(self) > 8 else "")
        return f"<Result: {runs}{self.steps} steps of {ports}>"

    def plot(self, *ports: object, run: int = 0, elements: Any = None) -> "Figure":
        """Plot ports against time: by default all of a few, or of many those with named elements.

        Elements with the same name share a panel, so each estimate lies over its true state. A port
        that is asked for and has no names borrows those of one of its size. `elements` picks some
        of each port's, by index.
        """
        from gridloop.solver.results.plots import plot_traces

        if checks.index("run", run) >= (self.runs or 1):
            raise ValueError(f"run must be below {self.runs or 1}, not {run}")
        ports = tuple(p for given in ports for p in (given if type(given) is list else [given]))
        named = [port for port, trace in self._traces.items() if trace.names or len(self) <= 4]
        traces = {str(port): self._trace(port) for port in ports or named or self}
        if self.runs is not None:
            traces = {port: t._replace(values=t.values[run]) for port, t in traces.items()}
        if elements is not None:
            traces = {port: trace.part(elements) for port, trace in traces.items()}
        return plot_traces(self.t, traces, borrow=bool(ports))

    def to_pandas(self) -> Any:
        """A DataFrame with a column such as "plant.x[0]" for each element. A label replaces a port.

        Its index is the time `t`, or (`run`, `t`) for several runs.
        """
        import pandas as pd

        lead = 1 if self.runs is None else 2
        columns = {}
        taken = set(self._traces)
        for address, (values, _, _, label, _) in self._traces.items():
            taken.add(port := label if label and label not in taken else address)
            for index in np.ndindex(values.shape[lead:]):
                columns[f"{port}[{','.join(map(str, index))}]"] = values[(..., *index)].ravel()
        if self.runs is None:
            return pd.DataFrame(columns, pd.Index(self.t, name="t"))
        rows = pd.MultiIndex.from_product([range(self.runs), self.t], names=["run", "t"])
        return pd.DataFrame(columns, rows)

    def to_csv(self, path: FilePath) -> None:
        """Write the table of `to_pandas`. A lost value is an empty cell."""
        export.write_csv(path, self.to_pandas().reset_index())

    def to_mat(self, path: FilePath) -> None:
        """Write a MATLAB file with `t`, `seed`, and a variable such as `plant_x` for each port."""
        export.write_mat(path, {"t": self.t, "seed": self.seed}, self)

    def save(self, path: FilePath) -> None:
        """Write everything, for `Result.load`."""
        content = {name: getattr(self, name) for name in _SAVED}
        traces = {port: trace._asdict() for port, trace in self._traces.items()}
        for trace in traces.values():
            if not trace["subscripted"]:
                del trace["subscripted"]
        profile = None if self.profile is None else self.profile.reset_index().to_dict("list")
        storage.write(path, "result", content | {"traces": traces, "profile": profile})

    @classmethod
    def load(cls, path: FilePath) -> "Result":
        with storage.reading(path, "result") as content:
            traces = {
                port: Trace(
                    trace["values"],
                    tuple(trace["names"]),
                    tuple(trace["units"]),
                    trace.get("label", ""),
                    trace.get("subscripted", ""),
                )
                for port, trace in content["traces"].items()
            }
            result = cls(traces, **{name: content[name] for name in _SAVED})
            if content.get("profile"):
                import pandas as pd

                result.profile = pd.DataFrame(content["profile"]).set_index("block")
            return result

    def _trace(self, port: object) -> Trace:
        for trace in self._traces.values() if str(port) not in self._traces else ():
            if trace.label and trace.label == port:
                return trace
        if str(port) not in self._traces:
            raise UnknownName(
                f"{str(port)!r} was not recorded; name it in record=[...]. "
                f"{checks.suggest(port, self._traces)}"
            )
        return self._traces[str(port)]
