"""Trying one block without a diagram."""

from typing import Any, Literal

from gridloop import checks
from gridloop.blocks import Block
from gridloop.blocks.declaring.binding import ports_of
from gridloop.blocks.declaring.feed import Feed
from gridloop.diagrams import Diagram
from gridloop.diagrams.ports import Port
from gridloop.solver.simulate import simulate


def respond(
    block: Block,
    steps: int | None = None,
    /,
    *,
    dt: float = 1.0,
    seed: int = 0,
    engine: Literal["compiled", "python"] = "compiled",
    **inputs: Any,
) -> dict[str, checks.Array]:
    """A block's outputs, by port, for inputs given as one row a step.

    An input that needs more than its kind and size is a pair such as `(rows, LLR(12, code=...))`.

    >>> respond(b.Gain(2), u=[1, 2, 3])["y"].ravel()
    array([2., 4., 6.])
    """
    if isinstance(block, Diagram):
        raise TypeError(
            "respond takes one block, not a diagram. Add the diagram to another, feed its inputs "
            "from b.Playback, and simulate that."
        )
    d = Diagram(dt)
    d.add("block", block)
    lengths = []
    for port, given in inputs.items():
        declared = ports_of(block).inputs.get(port)
        if declared is None:
            hint = checks.suggest(port, ports_of(block).inputs)
            raise ValueError(f"{type(block).__name__} has no input {port!r}. {hint}")
        try:
            feed = Feed.of(given, declared.kind)
        except ValueError as error:
            raise ValueError(f"Input {port}: {str(error).removeprefix('Feed: ')}") from None
        d.connect(d.add(f"input {port}", feed), Port("block", port))
        lengths.append(len(feed.values))
    if steps is None and not lengths:
        raise ValueError("A block with no inputs needs a number of steps: respond(block, 10)")
    outputs = {name: Port("block", name) for name in ports_of(block).outputs}
    steps = min(lengths) if steps is None else steps
    result = simulate(d, steps, seed=seed, record=outputs.values(), engine=engine)
    return {name: result[port] for name, port in outputs.items()}
