"""Argument checks shared by every package. They are no part of the public interface.

Each takes the argument's name and its value. It returns the value in its normal form, or raises
a ValueError that names the argument. Arrays come back as private, read-only copies.
"""

from gridloop.checks.arrays import Array, array, covariance, frozen, square, vector
from gridloop.checks.scalars import (
    choice,
    count,
    flag,
    index,
    integer,
    is_multiple,
    machine_integer,
    number,
    positive,
    probability,
    real,
    same_time,
    suggest,
    text,
)

__all__ = [
    "Array",
    "array",
    "choice",
    "count",
    "covariance",
    "flag",
    "frozen",
    "index",
    "integer",
    "is_multiple",
    "machine_integer",
    "number",
    "positive",
    "probability",
    "real",
    "same_time",
    "square",
    "suggest",
    "text",
    "vector",
]
