"""Random parameters. A draw depends only on the seed, the run and the address."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from gridloop import checks
from gridloop.checks import Array
from gridloop.solver.planning.streams import stream_key

Vary: TypeAlias = Mapping[tuple[str, ...], Any]  # each distribution, by the addresses that share it

U = np.uint64


@dataclasses.dataclass(frozen=True)
class Around:
    """Uniform within this share of the block's own value, for each element.

    >>> Around(0.25)
    Around(share=0.25)
    """

    share: float

    def __post_init__(self) -> None:
        if not 0 <= checks.number("share", self.share) <= 1:
            raise ValueError(f"Around takes a share from 0 to 1, such as 0.25, not {self.share:g}")


def keyed(name: str, given: Any, example: str) -> dict[tuple[str, ...], Any]:
    """With each key as a tuple of addresses."""
    if not isinstance(given, Mapping) or not given:
        raise ValueError(f"{name} must be a dict such as {example}")
    keys = [key if isinstance(key, tuple) else (key,) for key in given]
    addresses = [checks.text(f"A key of {name}", address) for key in keys for address in key]
    if len(set(addresses)) < len(addresses) or not all(keys):
        raise ValueError(f"Each key of {name} must name parameters that no other key names.")
    return dict(zip(keys, given.values(), strict=True))


def checked(vary: Any) -> Vary:
    if vary is None or (isinstance(vary, Mapping) and not vary):
        return {}
    found = keyed("vary", vary, "{'rotor.denominator[0]': Around(0.25)}")
    for key, distribution in found.items():
        try:
            values = drawn(distribution, 0, "", [0], ())
        except Exception as error:
            raise ValueError(
                f"vary[{key[0]!r}] must be Around(share), or a distribution of SciPy's with its "
                f"parameters, such as stats.uniform(8, 4), not {distribution!r}"
            ) from error
        if not np.isfinite(values).all():
            raise ValueError(f"vary[{key[0]!r}] gives no numbers. Check its parameters.")
    return found


def drawn(distribution: Any, seed: int, address: str, runs: Sequence[int], shape: Any) -> Array:
    """A row for each run. For `Around` it holds factors, of this shape."""
    if isinstance(distribution, Around):
        return np.asarray(1 + distribution.share * (2 * _uniform(seed, address, runs, shape) - 1))
    if quantile := getattr(distribution, "ppf", None) or getattr(distribution, "icdf", None):
        return np.asarray(quantile(_uniform(seed, address, runs, np.shape(quantile(0.5)))), float)
    key = stream_key(seed, f"vary.{address}", 0).tolist()
    generators = (np.random.default_rng([*key, run]) for run in runs)
    return np.array([distribution.rvs(random_state=each) for each in generators], float)


def _uniform(seed: int, address: str, runs: Sequence[int], shape: tuple[int, ...]) -> Array:
    """Strictly between 0 and 1, by SplitMix64 of the run and then of the element."""
    key = stream_key(seed, f"vary.{address}", 0)
    starts = _mixed(key[0] + np.array(runs, U)[:, None] * U(0x9E3779B97F4A7C15))
    words = _mixed(starts + key[1] + np.arange(math.prod(shape), dtype=U) * U(0x9E3779B97F4A7C15))
    return np.asarray(((words >> U(12)) + 0.5) * 2.0**-52).reshape(len(runs), *shape)


def _mixed(z: Any) -> Any:
    z = (z ^ (z >> U(30))) * U(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> U(27))) * U(0x94D049BB133111EB)
    return z ^ (z >> U(31))
