"""`likely_gap`: a bound on φ(x) − φ* that holds with a given probability. It is asymptotic, and no certificate.

The answer's mean gradient is known up to its noise, of which the sketch holds samples. The bound is what a quadratic
model of f, with h and within Q, could gain for a gradient that is wrong by a quantile of that noise (Polyak and
Juditsky, 1992). With no curvature that is the bound from averaged cuts (Lan, Nemirovski and Shapiro, 2012).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._core.interfaces import Subproblem
from ..._core.types import Vector
from .clipping import Clipping
from .pool import Pool
from .report import Answer

# A pool's `kinked` and `roughness` count in full from this, since several kinks partly cancel.
ROUGH = 0.5
# The standard error of the mean cut, as a share of it: a pool holds a few dozen pairs.
CUT_ERROR = 0.25
# The samples count as at least so many: where the sketch has fewer rows, each has a thousand entries.
LEAST_SAMPLES = 16
# Where one reply holds most of the noise. With fewer degrees the quantile has no useful size.
LEAST_FREEDOM = 2.0
# A model that gains this many times what the scatter implies has run off along a direction with no curvature.
FLAT = 1e7
# An estimate whose square is this many times its variance is as good as exact.
CLEAR = 1e4


class Bound(NamedTuple):
    quick: float  # the part that falls as 1/calls
    slow: float  # and as its root

    @property
    def gap(self) -> float:
        return self.quick + self.slow

    def halving(self) -> float:
        """By what factor the calls must grow to halve it."""
        slow = self.slow / self.gap
        return (slow + math.sqrt(slow * slow + 2 * (1 - slow))) ** 2


def quantile(pool: Pool, confidence: float) -> float:
    """Student's. It is right if one direction holds all the error, and cautious otherwise."""
    freedom = 1 / (1 / max(pool.freedom, LEAST_FREEDOM) + 1 / max(len(pool.samples), LEAST_SAMPLES))
    return float(special.stdtrit(freedom, (1 + confidence) / 2))


def model_gap(subproblem: Subproblem, answer: Answer, noises: Vector, curvature: float) -> float:
    """The mean, over these errors in the gradient, of the most that the model with this curvature gains."""
    x, total, penalty = answer.x, 0.0, subproblem.penalty(answer.x)
    for noise in noises:
        gradient = answer.gradient + noise
        there = subproblem.step(x, gradient, curvature, 1.0)
        length = subproblem.norm(there - x)
        gain = float(gradient @ (x - there)) + penalty - subproblem.penalty(there) - curvature * length * length / 2
        total += max(gain, 0.0) if math.isfinite(gain) else math.inf
    return total / len(noises)


def slope_gain(subproblem: Subproblem, answer: Answer, curvature: float) -> float:
    """The same with no error: Newton's decrement, if the metric is the Hessian."""
    return model_gap(subproblem, answer, np.zeros((1, answer.x.size)), curvature)


def kink_bias(pool: Pool, t: float) -> float:
    """What averaging may leave of the scatter: nothing if f is quadratic, and the error of the mean cut at a kink.

    Draws with kinks may have a smooth mean, but its own kinks can be too fine for the pairs to rule them out.
    """
    shares = np.minimum([pool.kinked / ROUGH, pool.roughness / ROUGH], 1.0)
    return max(min(pool.cut, pool.bend), 0.0) * (1 + t * CUT_ERROR) * float(shares.prod())


def largest_share(samples: Vector, subproblem: Subproblem) -> float:
    """Of their squared dual norms, that one direction holds. The inner products come from norms, so any will do."""
    sums = np.zeros((len(samples),) * 2)
    for i, j in zip(*np.tril_indices(len(samples)), strict=True):
        sums[i, j] = subproblem.dual_norm(samples[i] + samples[j]) ** 2
    products = sums - np.add.outer(sums.diagonal(), sums.diagonal()) / 4
    return float(np.linalg.eigvalsh(products, "L")[-1] / products.trace())


def clipping_bias(clipping: Clipping, subproblem: Subproblem, confidence: float) -> Vector:
    """Samples of what clipping has taken off the mean gradient, as large as its upper confidence limit.

    Noise adds to the estimate's squared norm, which is taken as noncentral χ². So the limit is far below the estimate
    plus a quantile of the noise. The degrees of freedom allow for a bias along the noisiest direction.
    """
    bias, errors = clipping.bias()
    unit = math.hypot(*map(subproblem.dual_norm, errors)) / math.sqrt(len(errors))
    if not 0 < unit < math.inf:
        return bias + errors
    freedom, ratio = 1 / largest_share(errors / unit, subproblem), subproblem.dual_norm(bias / unit)
    size = ratio * ratio
    limit = special.chndtrinc(np.clip(size, 1.0, CLEAR) * freedom, freedom, 1 - confidence) / freedom
    return math.sqrt(limit / (min(size, CLEAR) + 1)) * (bias + errors)


def least_bound(pool: Pool, confidence: float) -> Bound:
    """The part that needs no model. `wander` takes in any drift."""
    t = quantile(pool, confidence)
    return Bound(t * t * pool.wander, kink_bias(pool, t))


def likely_bound(
    pool: Pool, clipping: Clipping, answer: Answer, subproblem: Subproblem, curvature: float, confidence: float
) -> Bound:
    """The model has this curvature in the subproblem's metric."""
    usual = clipping.mean_excess()
    # The stages that were not clipped may by chance have had more or fewer large replies than are usual.
    lacking = (1 - pool.clipped) * usual - pool.excess if usual.any() else usual
    errors = quantile(pool, confidence) * (pool.samples + lacking)
    if pool.clipped:
        errors += pool.clipped * clipping_bias(clipping, subproblem, confidence)
    model, least = model_gap(subproblem, answer, errors, curvature), least_bound(pool, confidence)
    return Bound(math.inf if model > FLAT * least.quick > 0 else max(model, least.quick), least.slow)
