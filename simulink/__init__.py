"""Simulink models, read without MATLAB. See docs/simulink.md."""

from gridloop.simulink.model import Model, load

__all__ = ["Model", "load"]
