"""The benchmarks' work in other tools.

For the feeder loop, `build(steps)` does the untimed work and returns a function that draws the
noise, runs the loop and gives (x, estimate). A peer's `NOTE` says how its work differs.
"""
