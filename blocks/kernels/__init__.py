"""Tools for kernels, which hold for one run and for runs in vector lanes."""
