"""Corners: the values at which Numba's arithmetic is not that of Python and NumPy.

`origins.py` works out what kind of number Python would hold, and `lowering.py` has compiled code
look for the corners that this leaves open. `handover.py` repeats in Python a call that met one.
"""
