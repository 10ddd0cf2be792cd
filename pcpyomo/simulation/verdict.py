"""What the sampled check found."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Violation:
    """How a constraint fared on the samples.

    Attributes
    ----------
    rate
        The share of samples that break it, at its worst time.
    allowed
        The share that was promised; None for a constraint on the mean.
    excess
        The most by which a sample, or the mean, passes the limit, in the constraint's own units.
    """

    rate: float
    allowed: float | None
    excess: float
    time: float
    kept: bool


@dataclass(frozen=True)
class Check:
    """A result beside an independent simulation of fresh samples.

    Attributes
    ----------
    cost, parts
        The verified cost and its parts. A propagation has none.
    gap, sampling_error
        The cost's distance from the model's, and its own standard error, as shares of it.
    chaos_gap, mesh_gap
        The shares of the gap that the expansion and the time mesh cause.
    expansion_error
        The expansion's root-mean-square error over all states and times, as a share of their spread.
    constraints
        A `Violation` for each constraint, by name.
    doubts
        Why the result is not trusted; each was raised as an `AccuracyWarning`.
    """

    samples: int
    cost: float | None = None
    parts: dict[str, float] = field(default_factory=dict)
    gap: float | None = None
    sampling_error: float | None = None
    chaos_gap: float | None = None
    mesh_gap: float | None = None
    expansion_error: float | None = None
    constraints: dict[str, Violation] = field(default_factory=dict)
    doubts: tuple[str, ...] = ()

    @property
    def trusted(self) -> bool:
        """Whether the samples confirm the result."""
        return not self.doubts

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Check":
        constraints = {name: Violation(**entry) for name, entry in data["constraints"].items()}
        return cls(**{**data, "constraints": constraints, "doubts": tuple(data["doubts"])})
