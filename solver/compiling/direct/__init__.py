"""Compiles the library's own kernels from their source straight to LLVM.

Numba takes ten times as long over them, because it is ready for any Python. These kernels use only
numbers, views of arrays, loops and calls, and need none of the guards that users' code gets.
"""
