"""Importing the rules enters them in the table."""

from gridloop.simulink.rules import dynamics, maths, nonlinear, pid, routing, sources
from gridloop.simulink.rules.table import rule_for

__all__ = ["dynamics", "maths", "nonlinear", "pid", "routing", "rule_for", "sources"]
