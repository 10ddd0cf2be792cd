"""Distributions as users give them, and as marginals with their own orthonormal polynomials."""

from pcpyomo.chaos.laws.base import Marginal
from pcpyomo.chaos.laws.given import Density, Normal, Samples, Uniform, marginal, marginal_from_dict

__all__ = ["Density", "Marginal", "Normal", "Samples", "Uniform", "marginal", "marginal_from_dict"]
