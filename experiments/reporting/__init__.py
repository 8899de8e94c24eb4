"""Reports and sweeps, with their tables and plots."""
