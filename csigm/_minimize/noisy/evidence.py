"""What a stage's pairs of calls say. Both calls of a pair share a key, so most of their noise cancels."""

from __future__ import annotations

import math
from typing import NamedTuple

from scipy import special

from ..._core.noisy_stage import Tally

# The risk taken in dropping the past. A mistake costs the calls so far, so beyond this many it falls with their number.
RISK, CHEAP_CALLS = 0.01, 400


class Estimate(NamedTuple):
    mean: float
    error: float  # the standard error

    @classmethod
    def of(cls, total: float, total_squared: float, count: float) -> Estimate:
        mean = total / count
        if count == 1:
            return cls(mean, abs(mean))
        return cls(mean, math.sqrt(max(total_squared / count - mean * mean, 0.0) / (count - 1)))

    @property
    def low(self) -> float:
        return self.mean - 2 * self.error

    @property
    def high(self) -> float:
        return self.mean + 2 * self.error


class Evidence:
    """Compares the points x of a stage with the anchor. It needs at least one pair.

    `mismatch` is the usual ‖ΔG‖² between two calls that ought to be equal, and `delta` the declared inexactness.
    `missed` is what large replies add to the rise: they are too rare for the few pairs to show them.
    `calls` are the stage's, and `earlier_calls` those before it.
    """

    def __init__(
        self, tally: Tally, mismatch: float, delta: float, missed: float, calls: int, earlier_calls: int
    ) -> None:
        self.calls, self.earlier_calls = calls, earlier_calls
        self.tally, pairs = tally, tally.pairs
        self.bend = Estimate.of(tally.bend, tally.bend_squared, pairs)
        self.by_values = Estimate.of(tally.rise, tally.rise_squared, pairs)
        self.by_gradients = Estimate.of(tally.trapezoid, tally.trapezoid_squared, pairs)
        # Values are exact for any curvature, but an oracle may leave them constant or add noise that does not cancel.
        noisier = self.by_values.error > 3 * (self.by_gradients.error + self.bend.error)
        # φ(x) − φ(anchor)
        valued = tally.value_change > 0 and not noisier
        self.rise = self.by_values if valued else self.by_gradients
        self.doubtful_rise = Estimate(self.rise.mean, math.hypot(self.rise.error, missed))
        # Half of ⟨∇f(x) − ∇f(anchor), x − anchor⟩. Once both only scatter round x*, it is the sum of their gaps.
        self.spread = max(self.bend.mean, 0.0) / 2 + (self.bend.error if mismatch > 0 else 0.0)
        # L as the noisy steps feel it, that of single replies and not of their mean; 0 if the pairs do not show it.
        change = tally.gradient_change / pairs
        readable = self.bend.mean > 2 * delta and change > 4 * mismatch
        self.sharpness = (change - mismatch) / self.bend.mean if readable else 0.0
        # How far the mean of the stage's linear models lies under f at the anchor; on a parabola it is the spread.
        self.cut = tally.cut / pairs if valued else self.bend.mean / 2

    def is_worse(self, allowance: float, usual_energy: float) -> bool:
        """Whether the stage should be thrown away. One wild pair is never significant, but its gradient shows it."""
        wild = self.tally.energy > 16 * (self.tally.anchor_energy + usual_energy)
        errors = math.sqrt(max(4.0, 2 * math.log1p(self.calls)))  # the more there is to lose, the surer it must be
        return self.rise.mean > allowance and (self.rise.mean > errors * self.doubtful_rise.error or wild)

    def contradicts_convexity(self) -> bool:
        """For a convex function, φ(x) − φ(anchor) is at most the slope at x times the distance."""
        steepest = self.by_gradients.mean + self.bend.mean / 2
        return self.tally.value_change > 0 and self.by_values.low > max(steepest, 0.0) + abs(steepest) / 10

    def least_share(self) -> float:
        """How far from the anchor towards x the minimum surely lies, on a parabola."""
        risk = RISK / max(self.earlier_calls / CHEAP_CALLS, 1.0)
        errors = float(special.stdtrit(max(self.tally.pairs - 1, 1), 1 - risk))
        fall = -self.rise.mean - errors * self.doubtful_rise.error
        if abs(fall) >= self.spread:
            return 1.0 if fall > 0 else 0.0
        return 0.5 + fall / (2 * self.spread)
