"""The stages' noise and pairs, pooled with the weights that the stages have in the answer."""

from __future__ import annotations

import math

import numpy as np

from ..._core.interfaces import Subproblem
from ..._core.types import Vector
from .evidence import Evidence
from .part import Part
from .report import Noise, Report

# The least weight of the latest stage in the means over pairs, which change as the steps shorten.
RECENT = 0.5
# At a kink the distances shrink faster still, so their mean is kept within this factor of the latest.
MOST_LAG = 2.0
# With this much of the bend unexplained by a quadratic, averaging is not trusted to remove any of the spread.
BENT = 0.2
# A mean over earlier stages lags by about so many, in which the calls grow fourfold.
LAG = 7
# The logarithm of the growth is cut to this, so that its powers stay in range.
MOST_LOG_GROWTH = 100


class Pool(Part):
    SECTION = "noisy pool"
    STATE = (
        "samples", "excess", "clipped", "error", "freedom", "wander", "calls", "log_difficulty", "bend", "distance",
        "cut", "kinked", "roughness",
    )  # fmt: skip

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.samples: Vector = np.zeros(shape)  # of the error in the answer's mean gradient
        self.excess = np.zeros(shape[1])  # what large replies have added to that gradient
        self.clipped = 0.0  # the share of it that is from stages that were clipped
        self.error = 0.0  # the root mean square of the samples' norm
        self.freedom = 0.0  # the degrees of freedom of that; 0 while the pool is empty
        # Steps of length η scatter so that ⟨x − x*, z − x*⟩ has the mean η tr(H⁻¹S)/2, for noise with covariance S.
        self.wander = 0.0  # the mean gap tr(H⁻¹S)/(2·calls) that follows from that
        self.calls = 0.0  # as many calls of equal weight would leave the same noise
        self.log_difficulty = -math.inf  # the mean of ln tr(H⁻¹S)/2 over the earlier stages
        # Means over the pairs. Squared distances, like `error`, are in the unit that `Noise` gives.
        self.bend = self.distance = self.cut = 0.0
        # The shares of the bend and of the gradient's change that no quadratic explains: 1 across a kink.
        self.kinked = self.roughness = 1.0

    @property
    def lasting(self) -> float:
        """The share of a stage's spread that stays in the answer. Averaging removes it only where f is quadratic."""
        return min(self.kinked / BENT, 1.0)

    @property
    def latest_log_difficulty(self) -> float:
        return math.log(self.wander) + math.log(self.calls)

    @property
    def growth(self) -> float:
        """Of tr(H⁻¹S), of late. It grows for as long as longer stages reach flatter directions."""
        if not self.wander > 0:
            return 1.0
        return math.exp(min(max(self.latest_log_difficulty - self.log_difficulty, 0.0), MOST_LOG_GROWTH))

    def scatter(self, subproblem: Subproblem) -> float:
        """The root mean square distance between a pair's points, in the present metric."""
        return math.sqrt(self.distance) / subproblem.dual_norm(np.ones(self.samples.shape[1]))

    def absorb(self, report: Report, evidence: Evidence, noise: Noise, share: float) -> None:
        """An answer whose noise is not known, as in a file from an earlier release, is taken to be like this stage."""
        old, new = (1 - share, share) if self.freedom else (0.0, math.sqrt(share))
        self.samples *= old
        self.samples += new * noise.samples
        self.excess += share * (noise.excess.sum(axis=0) * (not report.clipped) - self.excess)
        self.clipped += share * (report.clipped - self.clipped)
        before, added = old * self.error, new * math.sqrt(report.energy) / report.calls / noise.unit
        self.error = math.hypot(before, added)
        if self.error > 0:  # Satterthwaite's rule
            earlier = (before / self.error) ** 4 / self.freedom if before else 0.0
            self.freedom = 1 / (earlier + (added / self.error) ** 4 / _freedom(report))
        tally = evidence.tally
        self.wander = old * old * self.wander + new * new * tally.scatter / tally.pairs / report.length
        self.calls = 1 / ((old * old / self.calls if self.calls else 0.0) + new * new / report.calls)
        if self.wander > 0:
            latest = self.latest_log_difficulty
            earlier = self.log_difficulty if math.isfinite(self.log_difficulty) else latest
            self.log_difficulty = earlier + (latest - earlier) / LAG

        new = max(1 - old, RECENT)
        old = 1 - new
        self.bend += new * (evidence.bend.mean - self.bend)
        distance = tally.distance / tally.pairs * noise.unit**2
        self.distance = min(old * self.distance + new * distance, MOST_LAG * distance)
        self.cut += new * (evidence.cut - self.cut)
        if tally.midway_bend > 0 and tally.midway_change > 0:
            self.kinked += new * (min(2 * tally.defect / tally.midway_bend, 1.0) - self.kinked)
            self.roughness += new * (
                min(2 * math.sqrt(tally.defect_energy / tally.midway_change), 1.0) - self.roughness
            )


def _freedom(report: Report) -> float:
    """Of a stage's variance: half the number of replies that it mostly comes from.

    A run that has drawn too few of the rare replies is wrong and looks calm as well. With this number, Student's
    interval is as wide as the score interval for their count, which allows for that.
    """
    if report.clipped or not (report.level and 0 < report.tails.fourth < math.inf):
        return report.calls / 2
    energy = report.tails.energy / report.level / report.level
    return max(energy * energy / report.tails.fourth, 1.0) / 2
