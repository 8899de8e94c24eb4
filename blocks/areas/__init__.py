"""The parts of `experiments.area_network`: a grid's estimator, divided among its areas."""
