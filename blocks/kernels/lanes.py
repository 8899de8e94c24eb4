"""Choices on data, for kernels that step several runs at once.

In vector lanes a value holds a number for each run, so an `if` cannot follow it. These functions
mean the same for one run and for many. The compiled engine has its own version of each
in `__all__`.
"""

from typing import Any

import numpy as np

__all__ = [
    "anywhere",
    "as_bits",
    "as_float",
    "everywhere",
    "first_lane",
    "lane_count",
    "lane_of",
    "lanes_where",
    "look_up",
    "narrow",
    "pick",
    "put",
    "where",
]


def clip(value: Any, low: Any, high: Any) -> Any:
    """A NaN stays NaN."""
    return where(value > high, high, where(value < low, low, value))


def larger(a: Any, b: Any) -> Any:
    """a, if b is NaN."""
    return where(b > a, b, a)


def smaller(a: Any, b: Any) -> Any:
    return where(b < a, b, a)


def largest_finite(values: Any) -> Any:
    """In size."""
    largest = 0.0
    for i in range(len(values)):
        largest = where(abs(values[i]) < np.inf, larger(largest, abs(values[i])), largest)
    return largest


def copy_where(condition: Any, out: Any, source: Any) -> None:
    for i in range(out.size):
        out.flat[i] = where(condition, source.flat[i], out.flat[i])


def any_arrived(u: Any) -> Any:
    """Whether a packet holds any value that is not lost."""
    found = False
    for i in range(len(u)):
        found = found | (u[i] == u[i])
    return found


def all_arrived(u: Any) -> Any:
    whole = True
    for i in range(len(u)):
        whole = whole & (u[i] == u[i])
    return whole


def where(condition: Any, a: Any, b: Any) -> Any:
    """`a if condition else b`, for numbers. Unlike an `if`, it lets a block run in vector lanes.

    Both a and b are always worked out. Join conditions with `&` and `|`.

    >>> b.where(2 > 1, 10.0, 20.0)
    10.0
    """
    return a if condition else b


def anywhere(condition: Any) -> bool:
    """Whether it holds in any run. What it guards must leave the other runs as they would be."""
    return bool(condition)


def everywhere(condition: Any) -> bool:
    return bool(condition)


def look_up(table: Any, index: Any) -> Any:
    """table[index] of a constant table, for an index from 0 that is known to be within it."""
    return table[int(index)]


def lane_count(value: Any) -> int:
    return 1


def lanes_where(condition: Any) -> int:
    """A bit for each lane in which it holds."""
    return int(condition)


def first_lane(bits: int) -> int:
    return 0


def lane_of(vector: Any, lane: int) -> Any:
    """A view of one run's numbers in a vector."""
    return vector


def pick(value: Any, lane: int) -> Any:
    return value


def put(value: Any, lane: int, number: Any) -> Any:
    """The value with another number in one lane."""
    return number


def narrow(thing: Any) -> Any:
    """An array or `self`, with the front of each array's memory taken as one plain array.

    Work that is the same in all runs can be done there once, between `gather` and `scatter`.
    """
    return thing


def alike(array: Any) -> bool:
    """Whether all runs have the same bits in this array."""
    for i in range(array.size if lane_count(array.flat[0]) > 1 else 0):
        bits = as_bits(array.flat[i])
        if anywhere(bits != pick(bits, 0)):
            return False
    return True


def gather(room: Any, array: Any) -> Any:
    """The first run's numbers as a plain array, in `narrow(room)`."""
    front = narrow(room)
    for i in range(array.size):
        front.flat[i] = pick(array.flat[i], 0)
    return front


def scatter(array: Any) -> None:
    """Give every run the numbers in `narrow(array)`."""
    front = narrow(array)
    for i in range(array.size - 1 if lane_count(array.flat[0]) > 1 else -1, -1, -1):
        array.flat[i] = front.flat[i]


def as_float(bits: Any) -> Any:
    """The float that has these 64 bits."""
    return np.array(bits).view(np.float64)[()]


def as_bits(number: Any) -> Any:
    return np.float64(number).view(np.int64)
