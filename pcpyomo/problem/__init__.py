"""What the user states."""

from pcpyomo.problem.parts import Chance, Free
from pcpyomo.problem.statement import Problem

__all__ = ["Chance", "Free", "Problem"]
