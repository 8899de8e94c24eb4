"""The four sensors of the saturated microgrid, and who hears whom."""

QUANTITIES = ["V1", "It1", "I12", "I21", "V2", "It2"]
PHASES = [
    ["ab", "ab", "ab", "ab", "ab", "ab"],
    ["abc", "ac", "ac", "ac", "abc", "ac"],
    ["ac", "bc", "bc", "bc", "abc", "bc"],
    ["abc", "bc", "ac", "ac", "abc", "bc"],  # the source has 14 channels but omits V1's phase b
]
NOISES = [0.25, 0.25, 0.45, 0.35]
GRAPH = [[1, 0.8, 0.1, 0], [0, 1, 0.2, 0], [0, 0.4, 1, 0.2], [0, 0, 0.1, 1]]

# Each node's limits that are not 5. The source does not say at which nodes they apply.
_LOW_LIMITS: dict[int, list[dict[str, float]]] = {
    1: [{"V1 b": 1.2, "It1 a": 1, "V2 c": 1.2, "It2 c": 1.5}] * 4,
    2: [{"It2 a": 1.9}, {}, {}, {}],
}


def sensors(case: int) -> list[tuple[list[str], float, list[float]]]:
    """The phases, R and limits of each node in case 1 or 2."""
    return [
        (phases, R, [low.get(channel, 5) for channel in _channels(phases)])
        for phases, R, low in zip(PHASES, NOISES, _LOW_LIMITS[case], strict=True)
    ]


def _channels(phases: list[str]) -> list[str]:
    return [f"{name} {p}" for name, read in zip(QUANTITIES, phases, strict=True) for p in read]
