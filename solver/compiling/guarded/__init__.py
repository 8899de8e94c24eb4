"""Compiles, through Numba, each kernel that reaches a user's code. It may be any NumPy."""
