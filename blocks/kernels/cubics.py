"""A signal over a stretch of time, as the cubic through four of its values."""

NODES = 0.0, 0.3, 0.8, 1.0  # where the values lie, as shares of the stretch


def cubic(a: float, b: float, c: float, d: float, share: float) -> float:
    """In Newton's form, which keeps a constant exact."""
    ab, bc, cd = (b - a) / 0.3, (c - b) / 0.5, (d - c) / 0.2
    abc, bcd = (bc - ab) / 0.8, (cd - bc) / 0.7
    return a + share * (ab + (share - 0.3) * (abc + (share - 0.8) * (bcd - abc)))
