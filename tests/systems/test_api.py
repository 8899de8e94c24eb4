"""What was released must keep working. Lines in api.txt are added, and never changed or removed."""

import inspect

import pytest

import api
from gridloop import blocks as b
from gridloop import design, models
from gridloop.experiments import Mean, ablate, sweep
from gridloop.solver import simulate
from support import chain


def parsed(lines):
    return [line.partition(" (")[::2] for line in lines]


def signature(text):
    return inspect.signature(eval(f"lambda {text[:-1]}: 0", {"inf": float("inf")}))


def accepts_all_calls_of(new, old):
    new, old = signature(new).parameters, signature(old).parameters
    for place, (name, was) in enumerate(old.items()):
        now = new.get(name)
        if now is None or (was.default is not was.empty and now.default != was.default):
            return False
        if was.kind is not was.KEYWORD_ONLY and now.kind is not was.kind:
            return False
        if was.kind <= was.VAR_POSITIONAL and list(new).index(name) != place:
            return False
    return all(p.default is not p.empty for name, p in new.items() if name not in old)


def keeps_its_ports(new, old):
    new, old = (text[:-1].split(", ") for text in (new, old))
    return old == [""] or (new[0] == old[0] and set(old) <= set(new))


PINNED, NOW = parsed(api.PINNED.read_text("utf-8").splitlines()), dict(parsed(api.lines()))


def test_nothing_was_removed_or_changed_incompatibly():
    assert [name for name, _ in PINNED if name not in NOW] == []
    for name, old in PINNED:
        compatible = keeps_its_ports if name.endswith("puts") else accepts_all_calls_of
        assert not old or compatible(NOW[name], old), f"{name}: ({old} became ({NOW[name]}"


def test_every_public_name_is_pinned():
    assert [line for line in NOW.items() if line not in PINNED] == [], "run tests/api.py"


@pytest.mark.parametrize(
    ("new", "fine"),
    [
        ("a, b=1, d=0, *, c=2)", True),
        ("a=0, b=1, c=2)", True),
        ("a, b=2, *, c=2)", False),
        ("b=1, a=0, *, c=2)", False),
        ("a, *, b=1, c=2)", False),
        ("a, b=1)", False),
        ("a, b=1, *, c=2, d)", False),
    ],
)
def test_the_comparison_of_signatures(new, fine):
    assert accepts_all_calls_of(new, "a, b=1, *, c=2)") == fine


def test_the_attributes_of_what_functions_return():
    d, metrics = chain(one=b.Constant(1)), {"m": Mean("one.y")}
    model, graph = models.LinearModel(0.5, Q=1), [[0, 1], [1, 0]]
    findings = "variants metrics baseline steps runs seed version"
    expected = [
        (simulate(d, 1), "steps dt seed runs blocks version"),
        (report := ablate(d, metrics, 1), f"{findings} blocks"),
        (report["diagram", "m"], "mean low high rough"),
        (sweep(d, {"one.value": [1]}, metrics, 1), f"{findings} params"),
        (design.consensus_gain(model, [1, 1], graph), "mu radius mse node_mse exact"),
        (design.observer_gains(model, [1, 1], graph), "K L radius mse node_mse bound"),
    ]
    for thing, names in expected:
        assert [name for name in names.split() if not hasattr(thing, name)] == []
    columns = "variant metric element unit mean low high difference difference_low difference_high"
    assert {*columns.split(), "verdict", "rough", "runs", "diverged"} <= set(report.to_pandas())
