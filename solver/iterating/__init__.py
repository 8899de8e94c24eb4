"""The blocks that the solver adds, which have the others evaluated again and again in a step."""
