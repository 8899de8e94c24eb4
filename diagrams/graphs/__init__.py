"""Graphs as pictures: `placing` vertices by Graphviz or in `shapes`, `grids`, and `dot`."""
