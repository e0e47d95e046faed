"""The step: stages of SIGM, run by the backend. It owns the iterates, and decides nothing."""

from __future__ import annotations

import math

import numpy as np

from ..._backend import noisy_stage
from ..._core.interfaces import Pairing
from ..._core.noisy_stage import COUNTS, FLAGS, NUMBERS, REPEAT, SAMPLE, Sums, Tails, Tally, Vectors
from ..._core.run import Section, optional_state
from ..._core.types import Vector
from ..._driver.problem import Problem
from .clipping import HEAVY, felt, gain
from .evidence import Evidence
from .pace import Plan
from .part import Part
from .report import Answer, Noise, Report

# What is kept of the dual evidence that holds a coordinate at a kink or a bound, and at most how many stages' worth.
SLACK_KEPT, SLACK_STAGES = 0.95, 16
# Under Entropy an entry that long steps have driven to nothing could never come back, so z gets this share of x.
REVIVAL = 1e-3
# Replies that differ by less than this, relative to their size, count as repeats.
REPEAT_TOLERANCE = 1e-10
# A stage repeats one call to see whether the oracle can. One of over so many calls tries so many pairs midway, and a
# shorter one tries one. If the oracle cannot repeat, those calls measure by how much it fails instead.
LONG_STAGE, MIDWAYS = 64, 3
# The rows of the sketch. Beyond so many variables memory counts, and the noise's many entries make up for few rows.
ROWS, FEW_ROWS, MANY_VARIABLES = 16, 2, 1000
_SUBPROBLEM = "noisy subproblem"


class SigmStep(Part):
    SECTION = "noisy step"
    STATE = (
        *(f"method.{name}" for name in (*COUNTS, *NUMBERS, *FLAGS)),
        *(f"v.{name}" for name in Vectors._fields),
        *(f"sums.{name}" for name in Sums._fields),
        "slack", "unrepeatable", "mismatch",
    )  # fmt: skip

    def __init__(self, problem: Problem, first_key: int) -> None:
        n, self.backend, self.delta = problem.x0.size, problem.backend, problem.oracle.delta or 0.0
        self.pairing, self.subproblem = problem.pairing, problem.subproblem()
        self.v = v = Vectors(*(np.zeros(n) for _ in Vectors._fields))
        sketch, excess = np.zeros((2, FEW_ROWS if n > MANY_VARIABLES else ROWS, n))
        self.sums = Sums(np.zeros(len(Tally._fields)), np.zeros(len(Tails._fields)), sketch, excess)
        separable = self.pairing.separable
        v.metric[:] = 1.0 if separable is None else separable.metric
        self.method = noisy_stage(problem.backend, problem.caller, self.subproblem, v, self.sums, separable)
        self.method.next_key = first_key
        self.slack = np.zeros(n)  # the part of S that h and Q have absorbed
        self.unrepeatable = False
        self.mismatch = 0.0  # the usual ‖ΔG‖² between two calls that ought to be equal

    @property
    def tally(self) -> Tally:
        return Tally(*self.sums.tally.tolist())

    @property
    def begun(self) -> bool:
        return self.method.taken > 0 or self.method.phase != SAMPLE

    def use(self, pairing: Pairing) -> None:
        """Go on in another geometry."""
        self.pairing, self.subproblem = pairing, pairing.subproblem(self.v.centre.copy(), self.backend)
        self.method.use(self.subproblem)

    def sync_metric(self) -> None:
        """The fused step does not tell the subproblem of each change."""
        if self.method.adapting:
            self.subproblem.set_metric(self.v.metric)

    def open(self, plan: Plan, anchor: Vector, expected: Vector, usual_energy: float) -> None:
        """Set the next stage up, centred on z."""
        method, v = self.method, self.v
        method.length, method.spacing, method.batch, method.stride, method.momentum = plan
        method.phase, method.taken, extra = SAMPLE, 0, MIDWAYS if plan.length > LONG_STAGE else int(plan.length > 2)
        method.repeats_left, method.midways_left = (1 + extra, 0) if self.unrepeatable else (1, extra)
        method.reducing, method.usual_energy = False, usual_energy
        method.weight = method.value_total = 0.0
        method.anchor_penalty = self.subproblem.penalty(anchor)
        for total in (*self.sums, v.x_total):
            total[:] = 0
        v.S[:], v.centre[:], v.anchor[:], v.expected[:] = self.slack, v.z, anchor, expected
        self.subproblem.recentre(v.z)
        t = min(plan.momentum, (1 + math.sqrt(1 + 4 * method.A / plan.stride)) / 2) if method.A > 0 else 1.0
        v.x[:] = self.subproblem.repair(v.y + (v.z - v.y) / t)

    def clip(self, level: float, clipping: bool) -> None:
        self.method.level, self.method.clipping = level, clipping

    def reduce_variance(self, value: float, gradient: Vector) -> None:
        """For the stage that is open, given the exact reply at its anchor."""
        self.method.exact_value, self.v.exact_gradient[:], self.v.expected[:] = value, gradient, gradient
        self.method.reducing, self.method.repeats_left = True, 0

    def restart(self, at: Vector, gradient: Vector | None = None) -> None:
        """SIGM begins afresh. `gradient` replaces a latest reply that blew up, and would count as noise."""
        self.v.y[:] = self.v.z[:] = at
        self.slack[:] = 0
        self.method.A = self.method.penalty_weight = 0.0
        if gradient is not None:
            self.v.last_gradient[:] = gradient

    def absorbed(self) -> Vector:
        """S + ∇d(z), which only Euclidean geometries use. It must be read before the metric changes."""
        v = self.v
        if self.pairing.separable is not None or self.method.adapting:
            return v.S + v.metric * (v.z - v.centre)
        return v.S + self.subproblem.solve(v.S, 1.0, self.method.penalty_weight)[1]

    def carry_on(self, answer: Vector, absorbed: Vector, shrinkage: float) -> None:
        """y and z stay, and y keeps the weight of one stage. `shrinkage` is that of the gradients' squares."""
        method, v = self.method, self.v
        method.A = method.weight
        if self.pairing.euclidean:
            kept = min(SLACK_KEPT, SLACK_STAGES * method.weight / method.penalty_weight, 2 * math.sqrt(shrinkage))
            self.slack[:] = kept * absorbed
            method.penalty_weight *= kept
        else:
            v.z[:] = self.subproblem.repair(v.z + REVIVAL * (answer - v.z))
            method.penalty_weight = 0.0

    def note_repeats(self) -> None:
        tally = self.tally
        if tally.repeats > 0 and tally.mismatch > REPEAT_TOLERANCE**2 * tally.anchor_energy:
            self.unrepeatable = True
        if tally.repeats > 0 and self.unrepeatable and math.isfinite(tally.mismatch):
            self.mismatch = max(tally.mismatch / tally.repeats, self.mismatch / 2)

    def report(self, earlier_calls: int, excess: Vector) -> Report:
        """Of the stage so far. `excess` is the large replies' part of the mean gradient, in the long run.

        The points x are averaged rather than y or z: the mean of their gradients is what the steps drive to zero.
        """
        method, v, tally = self.method, self.v, self.tally
        readable = tally.pairs > 0 and method.weight > 0 and np.isfinite(self.sums.tally).all()
        # Later calls count for a little more, since the first are made far from x*.
        weight, length = method.taken * math.sqrt(earlier_calls + method.taken), method.weight or 1.0
        x = self.subproblem.repair(v.x_total / length) if readable else v.anchor.copy()
        tails = Tails(*self.sums.tails.tolist())
        heavy = gain(tails.energy, tails.kept_energy, felt(tails)) > HEAVY
        own = self.sums.excess.sum(axis=0) / length if heavy else excess
        missed = 0.0 if method.clipping else max(abs(float(each @ (x - v.anchor))) for each in (excess, own))
        return Report(
            calls=method.taken,
            length=method.weight,
            mean=Answer(x, (v.S - self.slack) / length, method.value_total / max(method.taken, 1), weight),
            evidence=Evidence(tally, self.mismatch, self.delta, missed, method.taken, earlier_calls)
            if readable
            else None,
            tails=tails,
            level=method.level,
            clipped=method.clipping,
            finite=bool(np.isfinite(v.x).all() and np.isfinite(v.squares).all()),
        )

    def noise(self) -> Noise:
        sketch, length = self.sums.sketch, self.method.weight
        return Noise(
            samples=sketch * (math.sqrt(len(sketch)) / length),
            excess=self.sums.excess / length,
            excess_error=math.sqrt(Tails(*self.sums.tails.tolist()).excess_energy) / length,
            unit=self.subproblem.dual_norm(np.ones(self.v.x.size)),
        )

    def save(self) -> dict[str, Section]:
        self.sync_metric()
        return super().save() | {_SUBPROBLEM: Section(1, self.subproblem.save())}

    def restore(self, sections: dict[str, Section]) -> bool:
        state = optional_state(sections, _SUBPROBLEM, Section(1, self.subproblem.save()))
        if state is None or not super().restore(sections):
            return False
        if self.method.phase > REPEAT or min(self.method.spacing, self.method.batch, self.method.length) < 1:
            raise ValueError("a count is out of range")
        self.subproblem.restore(state)
        return True
