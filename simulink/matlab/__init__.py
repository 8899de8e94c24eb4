"""MATLAB's expressions and plain assignments, read and never executed."""
