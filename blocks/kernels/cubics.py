"""A signal over a stretch of time, as the cubic through four of its values."""

NODES = 0.0, 0.3, 0.8, 1.0  # where the values lie, as shares of the stretch


def _differences(a: float, b: float, c: float, d: float) -> tuple[float, float, float, float]:
    ab, bc, cd = (b - a) * (1 / 0.3), (c - b) * (1 / 0.5), (d - c) * (1 / 0.2)
    return ab, cd, (bc - ab) * (1 / 0.8), (cd - bc) * (1 / 0.7)


def cubic(a: float, b: float, c: float, d: float, share: float) -> float:
    """In Newton's form, which keeps a constant exact."""
    ab, _, abc, bcd = _differences(a, b, c, d)
    return a + share * (ab + (share - 0.3) * (abc + (share - 0.8) * (bcd - abc)))


def misfit(a: float, b: float, c: float, d: float, probe: float) -> float:
    """By how much it misses a fifth value, at 8/9 of the stretch."""
    return cubic(a, b, c, d, 8 / 9) - probe


def end_slopes(a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """At the start and at the end, per length of the stretch."""
    ab, cd, abc, bcd = _differences(a, b, c, d)
    return ab - 0.3 * abc + 0.24 * (bcd - abc), cd + 0.2 * bcd + 0.14 * (bcd - abc)


def instant(t: float, dt: float) -> float:
    """A substep is sampled this far inside its ends, so that a jump there falls outside it."""
    return 2e-15 * (t + dt)
