"""Every library block, with each argument and each input spoiled in turn."""

import dataclasses
import re
import warnings

import numpy as np
import pytest

from gridloop.design import DesignError
from gridloop.solver import DivergenceError, SimulationError, respond
from support import ENGINES, LIBRARY, example_calls


@pytest.fixture(params=LIBRARY, ids=lambda block: block.__name__, scope="module")
def call(request):
    block, steps, keywords = example_calls(request.param)[0]
    return block, min(steps, 4), keywords


def spoiled(rng):
    shapes = [(1,), (3,), (1, 1), (2, 3), (3, 3), (2, 1, 2)]
    arrays = [rng.uniform(0.1, 1, shape) for shape in shapes]
    return [
        *arrays, *(-a for a in arrays[:3]), rng.integers(1, 4, 2), np.eye(6)[::3, ::3], [1, 2],
        [], np.zeros((0, 2)), [[1, 2], [3]], np.nan, [np.nan], np.inf, -np.inf, [1, np.inf],
        -1, 0, 2.5, 10**13, 1e300, 1j, True, "text", None, {}, object(),
    ]  # fmt: skip


def attempt(make, steps, keywords, names):
    """It must work, alike on both engines, or be refused by name. Only Python checks bounds."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error")
            warnings.filterwarnings("ignore", ".*so it never acts")
            block = make()
            compiled, python = (respond(block, steps, engine=e, **keywords) for e in ENGINES)
    except (DesignError, DivergenceError):
        return None
    except (ValueError, SimulationError) as error:
        if isinstance(error, SimulationError):  # for what only a run can show
            excused = re.search("the function returned|age must be a whole", str(error))
            return None if excused else repr(error)
        named = any(re.search(rf"\b{re.escape(name)}\b", str(error)) for name in names)
        return None if named else f"unnamed: {error}"
    except Exception as error:
        return repr(error)
    same = all(np.allclose(compiled[p], python[p], 1e-6, 1e-9, equal_nan=True) for p in compiled)
    return None if same else "the engines differ"


def test_a_spoiled_argument_works_or_is_refused_by_name(call):
    block, steps, keywords = call
    faults = {}
    for field in dataclasses.fields(block):
        for value in spoiled(np.random.default_rng(0)):
            change = {field.name: value}
            # A new size may be sound in itself and clash only with the example's wires.
            names = [field.name, "Cannot wire", "is not wired", "has no input", "the run needs"]
            fault = attempt(
                lambda c=change: dataclasses.replace(block, **c), steps, keywords, names
            )
            if fault:
                faults[f"{field.name}={value!r}"] = fault
    assert not faults, "\n".join(f"{key[:60]}: {fault[:200]}" for key, fault in faults.items())


def test_a_spoiled_input_works_or_is_refused_by_name(call):
    block, steps, keywords = call
    faults = {}
    for port in set(keywords) - {"dt", "seed"}:
        for value in spoiled(np.random.default_rng(1)):
            given = keywords | {port: [value] * steps}
            if fault := attempt(lambda: block, steps, given, [port, "Cannot wire"]):
                faults[f"{port}={value!r}"] = fault
    assert not faults, "\n".join(f"{key[:60]}: {fault[:200]}" for key, fault in faults.items())


def test_lists_and_strided_arrays_work_and_later_changes_reach_nothing(call):
    block, steps, keywords = call
    expected = respond(block, steps, **keywords)
    for field in dataclasses.fields(block):
        if isinstance(value := getattr(block, field.name), np.ndarray):
            strided = np.stack([value, value], axis=-1)[..., 0]
            for given in value.tolist(), strided:
                copy = dataclasses.replace(block, **{field.name: given})
                if given is strided:
                    strided += 1
                np.testing.assert_equal(respond(copy, steps, **keywords), expected)
