"""Parameters that differ from run to run: drawn at random, or tried by an optimiser."""
