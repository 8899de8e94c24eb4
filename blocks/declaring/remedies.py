"""Advice that names the library's blocks, for the layers that know none of them."""

TWO_SOURCES = "Combine the two signals with a Sum or a Mux."
ALGEBRAIC_LOOP = "Put a SolveLoop in the loop, or a Delay, which changes the answer."
LATE_READINGS = "Use a TimestampedFilter, and wire the `age` of a DelayedLink to it."
WRONG_AGE = "Give a TimestampedFilter the whole delay of each element as its age."
