"""What Graphviz is used for: `placing` a graph's vertices, `grids` as pictures, and `dot`."""
