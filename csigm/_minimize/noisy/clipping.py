"""Whether to cut large replies back (Gorbunov, Danilova and Gasnikov, 2020), and to what level.

Clipping is biased unless the large deviations balance. So what it takes off is summed, in use or not, and it is used
only while that sum is no larger than chance would make it. On skewed noise the sum grows, and clipping ends.
"""

from __future__ import annotations

import math

import numpy as np

from ..._core.interfaces import Subproblem
from ..._core.noisy_stage import Tails
from ..._core.types import Vector
from .part import Part
from .report import Noise, Report

# The level, as a multiple of the deviations' geometric mean, which outliers hardly move.
LEVEL = 1.5
# Tails are heavy if clipping would cut the answer's variance by this factor. Once begun, it goes on while it gains.
HEAVY = 3.0
# If clipped replies keep less than this share of the curvature, the large ones may be all that some directions have,
# as with rare features. The gain must then be the second number.
MOST_CURVATURE, VERY_HEAVY = 0.75, 6.0
# The sum is beyond chance at this many standard errors. A bias that hides under it costs at most their square times
# the variance of no clipping.
CHANCE = 1.7
# One or two large replies can never fail that test. So clipping waits until the sums hold this many calls.
LEAST_CALLS = 100
# What is left of the sums after a stage. Tails show themselves seldom, so this is a long memory.
MEMORY = 0.9
# A stage says nothing of the tails if its level was out by the first factor, as on the way from a far start; or was
# under the second share of its deviations, as when most replies are equal but for rounding.
STEADY, ROUNDING = 3.0, 1e-6


def felt(tails: Tails) -> float:
    """The share of the curvature that clipped replies keep."""
    return min(max(tails.kept_bend / tails.bend, 0.0), 1.0) if tails.bend > 0 else 0.0


def gain(energy: float, kept_energy: float, felt: float) -> float:
    """By what factor clipping cuts the answer's variance, which is that of the replies over the curvature squared."""
    return energy / kept_energy * felt * felt if kept_energy > 0 else 0.0


class Clipping(Part):
    SECTION = "noisy clipping"
    STATE = ("level", "active", "energy", "kept_energy", "felt", "excess", "excess_error", "weight", "calls")

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.level, self.active = 0.0, False
        self.energy = self.kept_energy = 0.0  # in units of level²
        self.felt = 0.0  # summed over the calls
        self.excess: Vector = np.zeros(shape)  # in independent rows, and in units of the level too
        self.excess_error = 0.0
        self.weight = self.calls = 0.0  # the sum of the stages' weights in `excess`, and of their calls

    def rescale(self, noise: Vector, before: Subproblem, after: Subproblem) -> None:
        """For a new metric, by how it changes the norms of these samples of the noise."""
        ones = np.ones(noise.shape[1])
        old, new = (sum(map(each.dual_norm, noise)) for each in (before, after))
        if old > 0 and new > 0:
            factor = after.dual_norm(ones) / before.dual_norm(ones) * (old / new)
            self.level, self.weight = self.level * (new / old), self.weight * factor
            self.excess *= factor

    def absorb(self, report: Report, noise: Noise, subproblem: Subproblem) -> None:
        """Take in a stage that was kept."""
        tails = report.tails
        level = LEVEL * math.exp(tails.logs / tails.deviations) if tails.deviations else 0.0
        steady = level / STEADY < self.level < level * STEADY
        if steady and self.level > ROUNDING * math.sqrt(tails.energy / report.calls):
            self.energy = MEMORY * self.energy + tails.energy / self.level / self.level
            self.kept_energy = MEMORY * self.kept_energy + tails.kept_energy / self.level / self.level
            self.felt = MEMORY * self.felt + report.calls * felt(tails)
            weight = report.calls / self.level
            self.weight, self.calls = MEMORY * self.weight + weight * noise.unit, MEMORY * self.calls + report.calls
            self.excess[:] = MEMORY * self.excess + weight * noise.unit * noise.excess
            self.excess_error = math.hypot(MEMORY * self.excess_error, weight * noise.excess_error)
        elif level < self.level / STEADY:  # the noise is dying away, and its bias with it
            self.excess *= level / self.level
            self.excess_error *= level / self.level
        skewed = subproblem.dual_norm(self.excess.sum(axis=0)) / noise.unit > CHANCE * self.excess_error
        keeps_curvature = self.felt > MOST_CURVATURE * self.calls
        heavy = self.gain > ((1.0 if self.active else HEAVY) if keeps_curvature else VERY_HEAVY)
        self.active = heavy and not skewed and self.calls >= LEAST_CALLS
        self.level = level

    @property
    def gain(self) -> float:
        return gain(self.energy, self.kept_energy, self.felt / (self.calls or 1.0))

    def mean_excess(self) -> Vector:
        """The large replies' part of the mean gradient, if they are so rare that a stage may miss them."""
        return np.asarray(self.excess.sum(axis=0) / (self.weight if self.gain > HEAVY else math.inf))

    def bias(self) -> tuple[Vector, Vector]:
        """An estimate of what clipping takes off the mean gradient, and samples of that estimate's error."""
        rows, parts = len(self.excess), self.excess / (self.weight or 1.0)
        return parts.sum(axis=0), (parts - parts.mean(axis=0)) * (rows / math.sqrt(rows - 1))
