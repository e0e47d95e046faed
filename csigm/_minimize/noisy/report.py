"""What a stage tells the other parts."""

from __future__ import annotations

from typing import NamedTuple

from ..._core.noisy_stage import Tails
from ..._core.types import Vector
from .evidence import Evidence


class Answer(NamedTuple):
    """Weighted means of x and of the replies there, over one stage or several."""

    x: Vector
    gradient: Vector
    value: float
    weight: float


class Noise(NamedTuple):
    """Of a stage's mean gradient."""

    samples: Vector  # each row is as large as its error, and independent of it
    excess: Vector  # independent rows, whose sum is the part of it that clipping takes off, or would
    excess_error: float  # the root mean square of that part's norm, if the large deviations have mean zero
    unit: float  # the dual norm of (1, ..., 1). Norms are compared between stages in it, since the metric grows


class Report(NamedTuple):
    """It is of use only if there is `evidence`. The arrays are its own."""

    calls: int
    length: float  # Σ α, the sum of the steps of z
    mean: Answer
    evidence: Evidence | None
    tails: Tails
    level: float
    clipped: bool
    finite: bool

    @property
    def energy(self) -> float:
        """Σ ‖d‖² of the deviations as the steps took them."""
        return self.tails.kept_energy if self.clipped else self.tails.energy
