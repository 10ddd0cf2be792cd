"""Orthonormal bases over independent parameters: one polynomial element, or many side by side."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pcpyomo.arrays import Array
from pcpyomo.chaos.laws import Marginal, marginal_from_dict


def degree_cap(law: Marginal, degree: int) -> int:
    """A law on k points has only k polynomials."""
    return degree if law.points is None else min(degree, law.points - 1)


def count_terms(laws: Sequence[Marginal], degree: int) -> int:
    """The number of terms, without listing them."""
    counts = np.ones(1)
    for law in laws:
        counts = np.convolve(counts, np.ones(degree_cap(law, degree) + 1))[: degree + 1]
    return int(counts.sum())


def total_degree(caps: Sequence[int], degree: int) -> Array:
    """All multi-indices within `caps` whose sum is at most `degree`, lowest sum first."""
    rows: list[tuple[int, ...]] = [()]
    for cap in caps:
        rows = [(*row, k) for row in rows for k in range(min(cap, degree - sum(row)), -1, -1)]
    return np.array(sorted(rows, key=sum), dtype=int).reshape(len(rows), len(caps))


@dataclass(frozen=True)
class Side:
    """One parameter's law, given that its value lies in (low, high], which has probability `share`."""

    law: Marginal
    low: float = -np.inf
    high: float = np.inf
    share: float = 1.0


@dataclass(frozen=True, eq=False)
class Element:
    """A box of the parameter space, with the polynomials that are orthonormal on it."""

    sides: tuple[Side, ...]
    degree: int

    @cached_property
    def laws(self) -> list[Marginal]:
        return [side.law for side in self.sides]

    @cached_property
    def degrees(self) -> Array:
        return total_degree([degree_cap(law, self.degree) for law in self.laws], self.degree)

    @property
    def probability(self) -> float:
        return float(np.prod([side.share for side in self.sides]))

    def holds(self, values: Array, margin: Array | float = 0.0) -> Array:
        low, high = [side.low for side in self.sides], [side.high for side in self.sides]
        return np.asarray(((values + margin > low) & (values - margin <= high)).all(axis=1))

    def germs(self, values: Array) -> Array:
        columns = [law.to_germ(column) for law, column in zip(self.laws, values.T)]
        return np.reshape(columns, values.shape[::-1]).T

    def values(self, germs: Array) -> Array:
        columns = [law.from_germ(column) for law, column in zip(self.laws, germs.T)]
        return np.reshape(columns, germs.shape[::-1]).T

    def polynomials(self, germs: Array) -> Array:
        """The matrix [point, term]."""
        matrix = np.ones((len(germs), len(self.degrees)))
        for law, column, degrees in zip(self.laws, germs.T, self.degrees.T):
            matrix *= law.polynomials(column, int(degrees.max()))[:, degrees]
        return matrix

    def split(self, axis: int) -> list["Element"]:
        side = self.sides[axis]
        cut = side.law.split()
        if cut is None:
            return [self]
        halves = (
            Side(cut.lower, side.low, cut.threshold, side.share * cut.share),
            Side(cut.upper, cut.threshold, side.high, side.share * (1 - cut.share)),
        )
        return [replace(self, sides=(*self.sides[:axis], half, *self.sides[axis + 1 :])) for half in halves]


@dataclass(frozen=True, eq=False)
class Basis:
    """Functions that are orthonormal over the whole parameter space, the first of them constant.

    With E elements, the first E functions are constant on each (a Haar basis), and the rest are each
    element's higher polynomials. So coefficient 0 is always the mean, and the others' squares the variance.
    """

    names: tuple[str, ...]
    laws: tuple[Marginal, ...]
    elements: tuple[Element, ...]

    @cached_property
    def degrees(self) -> Array:
        steps = np.zeros((len(self.elements), len(self.names)), dtype=int)
        return np.vstack([steps, *(element.degrees[1:] for element in self.elements)])

    @property
    def size(self) -> int:
        return len(self.degrees)

    @cached_property
    def restrictions(self) -> list[Any]:
        """For each element, the sparse matrix that takes our coefficients to those of its polynomials."""
        steps = _haar(np.array([element.probability for element in self.elements]))
        matrices, offset = [], len(self.elements)
        for element, row in zip(self.elements, steps):
            higher, used = np.arange(1, len(element.degrees)), np.flatnonzero(row)
            entries = np.r_[row[used], np.full(len(higher), element.probability**-0.5)]
            where = np.r_[0 * used, higher], np.r_[used, offset + higher - 1]
            matrices.append(sparse.csr_array((entries, where), shape=(len(element.degrees), self.size)))
            offset += len(higher)
        return matrices

    def pieces(self, coefficients: Array) -> Iterator[tuple[Element, Array]]:
        """Each element with its own coefficients [term, ...], from ours [term, ...]."""
        flat = coefficients.reshape(self.size, -1)
        for element, restriction in zip(self.elements, self.restrictions):
            yield element, (restriction @ flat).reshape(-1, *coefficients.shape[1:])

    def evaluate(self, coefficients: Array, values: Array) -> Array:
        """The expansion [point, ...] at parameter values [point, parameter]."""
        result = np.empty((len(values), *coefficients.shape[1:]))
        for element, local in self.pieces(coefficients):
            if (inside := element.holds(values)).any():
                result[inside] = np.tensordot(element.polynomials(element.germs(values[inside])), local, 1)
        return result

    def to_dict(self) -> dict[str, Any]:
        def describe(side: Side) -> dict[str, Any] | None:
            if side.share == 1:
                return None
            low, high = (float(end) if np.isfinite(end) else None for end in (side.low, side.high))
            return {"law": side.law.to_dict(), "low": low, "high": high, "share": float(side.share)}

        return {
            "parameters": [{"name": name, "law": law.to_dict()} for name, law in zip(self.names, self.laws)],
            "elements": [{"degree": e.degree, "sides": list(map(describe, e.sides))} for e in self.elements],
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Basis":
        def restore(side: dict[str, Any] | None, whole: Marginal) -> Side:
            if side is None:
                return Side(whole)
            low = -np.inf if side["low"] is None else side["low"]
            high = np.inf if side["high"] is None else side["high"]
            return Side(marginal_from_dict(side["law"]), low, high, side["share"])

        laws = tuple(marginal_from_dict(parameter["law"]) for parameter in data["parameters"])
        elements = (Element(tuple(map(restore, e["sides"], laws)), e["degree"]) for e in data["elements"])
        return cls(tuple(parameter["name"] for parameter in data["parameters"]), laws, tuple(elements))


def _haar(probabilities: Array) -> Array:
    """Orthonormal step functions [element, function], each the contrast of two runs of elements."""
    steps = np.zeros((len(probabilities),) * 2)
    steps[:, 0] = 1
    runs = [(0, len(probabilities))]
    for column in steps.T[1:]:
        while runs[0][1] - runs[0][0] < 2:
            runs.pop(0)
        start, stop = runs.pop(0)
        middle = (start + stop) // 2
        left, right = probabilities[start:middle].sum(), probabilities[middle:stop].sum()
        column[start:middle] = -np.sqrt(right / left / (left + right))
        column[middle:stop] = np.sqrt(left / right / (left + right))
        runs += [(start, middle), (middle, stop)]
    return steps
