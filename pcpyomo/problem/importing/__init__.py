"""A `Problem` from an existing Pyomo DAE model."""

from pcpyomo.problem.importing.converting import from_pyomo

__all__ = ["from_pyomo"]
