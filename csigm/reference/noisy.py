"""One stage of SIGM for a noisy oracle. csigm/_minimize/noisy decides between stages, for both backends."""

from __future__ import annotations

import math

import numpy as np

from .._core.interfaces import Caller, Subproblem
from .._core.noisy_stage import (
    ANCHOR,
    BLEW_UP,
    BLOW_UP,
    INFINITE_AT_ANCHOR,
    INFINITE_AT_X,
    OUT_OF_CALLS,
    REPEAT,
    SAMPLE,
    STAGE_DONE,
    SURPRISE,
    Sums,
    Tails,
    Tally,
    Vectors,
)
from .._core.types import Vector
from .stepper import Stepper


def _overflow_allowed() -> np.errstate:
    """For the method's own arithmetic, not the oracle's. A stage that overflows is thrown away."""
    return np.errstate(over="ignore", invalid="ignore")


class NoisyStage(Stepper):
    """SIGM with β = 1, α = stride·t and τ = 1/t, where t grows as fast as the proof allows until it is `momentum`.

    A stage takes `length` calls, in batches. Every `spacing`-th call is made alone, and again at the anchor.
    If `reducing`, every call is made at the anchor too, and the error seen there is taken off the reply.

    The replies' deviations go into the rows of the sketch in turn, with the sign changed in each round, so that
    whatever changes slowly cancels.
    """

    next_key = phase = taken = length = repeats_left = midways_left = call_limit = 0
    spacing = batch = 1
    stride = A = weight = penalty_weight = value = value_total = anchor_penalty = usual_energy = 0.0
    momentum = unit = gain = 1.0
    exact_value = level = 0.0
    adapting = reducing = clipping = False

    def __init__(self, caller: Caller, subproblem: Subproblem, vectors: Vectors, sums: Sums) -> None:
        self.caller, self.subproblem, self.v = caller, subproblem, vectors
        self.tally, self.tails, self.sketch, self.excess = sums

    def use(self, subproblem: Subproblem) -> None:
        """Go on in another geometry, whose metric is not diagonal."""
        self.subproblem, self.adapting = subproblem, False

    def step(self) -> int:
        if self.taken >= self.length:
            return STAGE_DONE
        alone_in = self.spacing - 1 - self.taken % self.spacing
        size = max(1, min(self.batch, alone_in, self.length - self.taken))
        if self.caller.nfev + size > self.call_limit:
            return OUT_OF_CALLS
        code = self.request(size, paired=alone_in == 0)
        if code or self.phase == SAMPLE:
            self.next_key += size
        if not code and self.phase == SAMPLE:
            with _overflow_allowed():
                self.move(size)
            self.taken, self.nit = self.taken + size, self.nit + 1
        return code

    def request(self, size: int, paired: bool) -> int:
        """Make the step's next request. The phase is SAMPLE again once the step has all that it needs."""
        v = self.v
        if self.phase == SAMPLE:
            self.value, v.gradient[:] = self.caller.mean(v.x, self.next_key, size, self.stride > 0)
            if self.value == math.inf:
                return INFINITE_AT_X
            if paired or self.reducing:
                self.phase = ANCHOR
            else:
                with _overflow_allowed():
                    self.weigh(size, False)
                    self.observe(size)
        elif self.phase == ANCHOR:
            anchor_value, v.anchor_gradient[:] = self.caller.mean(v.anchor, self.next_key, size, True)
            if anchor_value == math.inf:
                return INFINITE_AT_ANCHOR
            with _overflow_allowed():
                if self.reducing:
                    self.value, anchor_value = self.value - anchor_value + self.exact_value, self.exact_value
                    v.gradient[:] = v.gradient - v.anchor_gradient + v.exact_gradient
                    v.anchor_gradient[:] = v.exact_gradient
                kept = self.weigh(size, paired)
                self.observe(size)
                if paired and not self.compare(self.value - anchor_value, kept):
                    return BLEW_UP
            self.phase = REPEAT if paired and kept == 1 and self.can_repeat() else SAMPLE
        else:
            self.repeat()
            self.phase = SAMPLE
        return 0

    def weigh(self, size: int, paired: bool) -> float:
        """Note the reply's deviation, and cut it back to `level` if `clipping`. Returns the share that is left."""
        v, alpha = self.v, size * self.stride * self.t()
        deviation = v.gradient - v.expected
        turn, row = divmod(self.nit, len(self.sketch))
        signed_alpha = -alpha if turn % 2 else alpha
        self.sketch[row] += signed_alpha * deviation
        length = math.sqrt(size) * self.subproblem.dual_norm(deviation)
        ratio = length / self.level if self.level > 0 else 1.0
        kept = 1 / ratio if ratio > 1 else 1.0
        bend, kept_bend = self.bends(deviation, kept) if paired else (0.0, 0.0)
        energy, relative, cut = size * length * length, size * ratio * ratio, alpha * (1 - kept) * length
        self.tails += Tails(
            energy=energy,
            kept_energy=kept * kept * energy,
            excess_energy=cut * cut / size,
            fourth=relative * relative,
            logs=math.log(length) if length > 0 else 0.0,
            deviations=length > 0,
            bend=bend,
            kept_bend=kept_bend,
        )
        if kept < 1:
            self.excess[row] += alpha * (1 - kept) * deviation
        if kept == 1 or not self.clipping:
            return 1.0
        self.sketch[row] -= signed_alpha * (1 - kept) * deviation
        v.gradient[:] = v.expected + kept * deviation
        v.anchor_gradient[:] = v.expected + kept * (v.anchor_gradient - v.expected)
        return kept

    def bends(self, deviation: Vector, kept: float) -> tuple[float, float]:
        v = self.v
        other, apart = v.anchor_gradient - v.expected, v.x - v.anchor
        length = self.subproblem.dual_norm(other)
        other_kept = self.level / length if length > self.level > 0 else 1.0
        slope, other_slope = float(deviation @ apart), float(other @ apart)
        return slope - other_slope, kept * slope - other_kept * other_slope

    def compare(self, value_change: float, kept: float) -> bool:
        """Add a pair to the tally, and say if the gradient at x is of a sane size."""
        v, subproblem = self.v, self.subproblem
        apart, change = v.x - v.anchor, v.gradient - v.anchor_gradient
        bend = float(change @ apart)
        penalty_rise = subproblem.penalty(v.x) - self.anchor_penalty
        rise = kept * value_change + (1 - kept) * float(v.expected @ apart) + penalty_rise
        trapezoid = float(v.anchor_gradient @ apart) + bend / 2 + penalty_rise
        energy, anchor_energy = self.energy(v.gradient), self.energy(v.anchor_gradient)
        distance, both, between = (subproblem.norm(each) for each in (apart, apart + v.z - v.anchor, v.x - v.z))
        self.tally += Tally(
            pairs=1,
            bend=bend,
            bend_squared=bend * bend,
            gradient_change=self.energy(change),
            distance=distance * distance,
            value_change=abs(value_change),
            rise=rise,
            rise_squared=rise * rise,
            trapezoid=trapezoid,
            trapezoid_squared=trapezoid * trapezoid,
            cut=trapezoid + bend / 2 - rise,
            scatter=(both * both - between * between) / 4,
            energy=energy,
            anchor_energy=anchor_energy,
            repeats=0,
            mismatch=0,
            midway_bend=0,
            defect=0,
            midway_change=0,
            defect_energy=0,
        )
        return energy <= BLOW_UP * (anchor_energy + self.usual_energy)

    def can_repeat(self) -> bool:
        """A reply of zero would show nothing, and nor would the middle of a pair whose gradients are equal."""
        v = self.v
        if self.repeats_left > 0:
            return bool(v.anchor_gradient.any())
        return self.midways_left > 0 and bool((v.gradient != v.anchor_gradient).any())

    def repeat(self) -> None:
        """Use the pair's key once more: at the anchor, to see if the oracle can repeat it, or else midway."""
        v, midway = self.v, self.repeats_left == 0
        point = self.subproblem.repair(v.anchor + (v.x - v.anchor) / 2) if midway else v.anchor
        value, again = self.caller.mean(point, self.next_key, 1, True)
        self.repeats_left, self.midways_left = self.repeats_left - (not midway), self.midways_left - midway
        if value < math.inf and midway:
            apart, change = v.x - v.anchor, v.gradient - v.anchor_gradient
            defect = again - v.anchor_gradient - change / 2
            self.tally[-4:] += *np.abs([change @ apart, defect @ apart]), self.energy(change), self.energy(defect)
        elif value < math.inf:
            self.tally[-6:-4] += 1, self.energy(again - v.anchor_gradient)

    def energy(self, gradient: Vector) -> float:
        length = self.subproblem.dual_norm(gradient)
        return length * length

    def t(self) -> float:
        return min(self.momentum, (1 + math.sqrt(1 + 4 * self.A / self.stride)) / 2) if self.A > 0 else 1.0

    def move(self, size: int) -> None:
        v, subproblem = self.v, self.subproblem
        self.value_total += size * self.value
        if self.stride == 0:
            return
        alpha = size * self.stride * self.t()
        self.A, self.weight, self.penalty_weight = self.A + alpha, self.weight + alpha, self.penalty_weight + alpha
        v.x_total[:] += alpha * v.x
        v.S[:] += alpha * v.gradient
        v.z[:] = subproblem.solve(v.S, 1.0, self.penalty_weight)[0]
        v.y[:] = subproblem.repair(v.y + alpha / self.A * (v.z - v.y))
        v.x[:] = subproblem.repair(v.y + 1 / self.t() * (v.z - v.y))

    def observe(self, size: int) -> None:
        """The metric takes in a gradient before the step along it, so that no surprise can throw a coordinate far."""
        v = self.v
        magnitude, change = np.abs(size * v.gradient), np.abs(size * (v.gradient - v.last_gradient))
        v.jitter[:] += change * change / 2
        v.last_gradient[:] = v.gradient
        v.magnitudes[:] += magnitude
        v.squares[:] += magnitude * magnitude
        if self.adapting:
            relative = np.minimum(magnitude, 2 * change) * self.unit  # a steady gradient is no surprise
            v.stiffness[:] += (relative * np.maximum(v.scales, np.minimum(relative / SURPRISE, 1.0))) ** 2
            v.metric[:] = self.gain * np.sqrt(v.stiffness)
            self.subproblem.set_metric(v.metric)
