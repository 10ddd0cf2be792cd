"""Robust optimal control by polynomial chaos, on Pyomo DAE and IPOPT."""

from pcpyomo.errors import AccuracyWarning, InputError, SolveError

__version__ = "0.1.0"
__all__ = ["AccuracyWarning", "InputError", "SolveError"]
