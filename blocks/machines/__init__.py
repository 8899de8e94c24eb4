"""The blocks inside `experiments.power_system`. Each has a value for each of its units."""
