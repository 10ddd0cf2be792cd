"""Well-spread samples of the parameters."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import qmc

from pcpyomo.arrays import Array
from pcpyomo.chaos.laws import Marginal


def spread_points(dimension: int, count: int, seed: int = 0) -> Array:
    """Scrambled Sobol points in the unit cube, for a power of two; each aligned block is well spread too.

    Every point is moved to the middle of its cell, so that each single parameter gets the midpoint rule.
    """
    return (np.floor(qmc.Sobol(dimension, rng=seed).random(count) * count) + 0.5) / count


def quantiles(laws: Sequence[Marginal], unit: Array) -> Array:
    """Parameter values [point, parameter] from points of the unit cube."""
    return np.column_stack([law.quantile(column) for law, column in zip(laws, unit.T)])


def sample(laws: Sequence[Marginal], count: int) -> Array:
    """`count` equally likely parameter values; the only one, where nothing is uncertain."""
    return quantiles(laws, spread_points(len(laws), count)) if laws else np.empty((1, 0))
