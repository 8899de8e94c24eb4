"""A grid with its machines, as a subsystem."""
