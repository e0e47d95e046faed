"""Says how good the answer is, and makes every ending."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..._core.interfaces import Subproblem
from ..._core.run import Ending, Section, Status
from ..._core.types import Vector
from ..goals import DEFAULT_TOL, Goals
from .bound import Bound, least_bound, likely_bound, quantile, slope_gain
from .clipping import Clipping
from .part import Part
from .pool import Pool
from .record import Record
from .surveyor import Surveyor

# Fewer replies could all have missed a kind that comes once in a hundred. Zeros alone must go on for far longer.
LEAST_CALLS, LEAST_SILENT_CALLS = 400, 10_000
# With no `tol`, a gap below this share of the progress is as good as none: x has about twelve right digits.
NEGLIGIBLE = 1e-24
# With no budget either, the default `tol` ends the run after so many replies.
PATIENCE = 10_000
# So many stages in a row that moved by no more than rounding, and that moved the same way.
STILL, DRIFTING = 3, 2
# In few variables moves line up by chance, so drift takes this many stages less the number of variables.
BY_CHANCE = 6
# Where no survey rules out flat directions, the difficulty is taken to go on growing for so many times its lag.
GROWTH_POWER = 2
# x is unbounded once it is this many times its starting size.
ASTRONOMICAL = 1e40
# Stages in a row. Each shortens the steps, so by then no length of step is left to try.
MOST_CONTRADICTIONS, MOST_SETBACKS = 6, 60


@contextmanager
def _undisturbed(hint: Vector | None) -> Iterator[None]:
    """Keeps the projections' warm start, so that the iterates do not depend on when a bound is asked for."""
    before = None if hint is None else hint.copy()
    try:
        yield
    finally:
        if hint is not None:
            hint[:] = before


class Judge(Part):
    SECTION = "noisy judge"
    STATE = ("quick", "slow", "before_silence", "confidence")

    def __init__(self, goals: Goals, record: Record, pool: Pool, clipping: Clipping, surveyor: Surveyor) -> None:
        self.goals, self.record, self.pool, self.clipping, self.surveyor = goals, record, pool, clipping, surveyor
        self.problem, self.pace = surveyor.problem, surveyor.pace
        self.quick, self.slow = -1.0, 0.0  # the parts of the latest bound with no Hessian; negative if there is none
        self.by_hessian: Bound | None = None  # it is dear under a penalty or bounds, so it is made only on demand
        self.confidence = goals.confidence  # of those bounds; a resumed run may ask for another
        self.before_silence = math.inf  # the bound when there was last a gradient other than zero

    @property
    def calls(self) -> int:
        return max(self.pace.calls, self.record.silent_calls)

    def assess(self, subproblem: Subproblem, least_curvature: float) -> None:
        """Bound the record's answer, giving f the mean curvature along the iterates' scatter."""
        scatter = self.pool.scatter(subproblem)
        curvature = max(self.pool.bend / scatter / scatter if scatter > 0 else 0.0, least_curvature)
        self.confidence, self.by_hessian = self.goals.confidence, None
        self.quick, self.slow = self.bound_in(subproblem, curvature)
        if not self.surveyor.thorough:
            self.quick *= self.pool.growth**GROWTH_POWER
        if not self.record.silent_calls:
            self.before_silence = self.quick + self.slow

    def bound_in(self, subproblem: Subproblem, curvature: float) -> Bound:
        quick, slow = likely_bound(self.pool, self.clipping, self.record.answer, subproblem, curvature, self.confidence)
        return Bound(quick, slow + (self.problem.oracle.delta or 0.0))

    def latest(self) -> Bound:
        if (hessian := self.surveyor.hessian) is None:
            return Bound(self.quick, self.slow)
        if self.by_hessian is None:
            with np.errstate(all="ignore"), _undisturbed(self.problem.pairing.hint):
                self.by_hessian = self.bound_by(hessian)
        return self.by_hessian

    def bound_by(self, hessian: Vector) -> Bound:
        """A slope that stands out from the noise leads far, to where the model is poor. It gets the noise's margin."""
        subproblem = self.problem.pairing.with_metric(hessian).subproblem(self.record.x.copy(), self.problem.backend)
        quick, slow = self.bound_in(subproblem, 1.0)
        sloping = quantile(self.pool, self.confidence) ** 2 * slope_gain(subproblem, self.record.answer, 1.0)
        return Bound(max(quick, sloping), slow)

    def forget(self) -> None:
        """The answer has been moved from where it was bounded, or a new metric has shown that it is far off."""
        self.quick = -1.0

    def note_silence(self, gain: float) -> None:
        """After a stage at the start with no gradient, in which the penalty alone gained this."""
        self.quick, self.slow = gain, 0.0

    def doubt(self) -> str:
        """Why no bound can be trusted, or ""."""
        rounded_away = self.before_silence <= NEGLIGIBLE * self.record.progress
        if 0 < self.record.silent_calls < LEAST_SILENT_CALLS and not rounded_away:
            return "the latest gradients were all zero, and a rare reply may have been missed"
        if self.calls < LEAST_CALLS:
            return f"the noise is not known from under {LEAST_CALLS} draws"
        if self.quick < 0:
            return "no stage has yet measured the noise at x"
        if self.surveyor.able and self.pool.bend > 0 and not (self.surveyor.checked or self.record.silent_calls):
            return "the calls were too few to check for a flat direction that the noise hides"
        variables = self.record.x.size if self.surveyor.hessian is None else 1  # its bound allows for a short drift
        if self.record.streak >= max(DRIFTING, BY_CHANCE - variables):
            return "x is still moving steadily one way: the minimum is far off, or the objective is unbounded below"
        if not math.isfinite(self.latest().gap):
            return "some direction shows no curvature, so the objective may be unbounded below"
        return ""

    @property
    def bound(self) -> Bound | None:
        return None if self.doubt() else self.latest()

    def is_satisfied(self, spent: bool = False) -> bool:
        """With no goal, the run goes on while that is cheap, or while it has calls that the user has granted."""
        goals = self.goals
        content = spent or self.record.still >= STILL or (goals.max_calls is None and self.calls >= PATIENCE)
        tol = goals.tol if goals.tol is not None else DEFAULT_TOL if content else NEGLIGIBLE
        goal = goals.target if goals.target is not None else tol * self.record.progress
        if least_bound(self.pool, self.confidence).gap > goal:
            return False
        return (bound := self.bound) is not None and bound.gap <= goal

    def failure(self) -> Ending | None:
        record = self.record
        if np.abs(record.x).max() > ASTRONOMICAL * max(1.0, np.abs(record.start).max()):
            message = "The objective seems unbounded below: it falls however far x goes. Add a penalty or a domain."
            return Ending(Status.UNBOUNDED, message)
        if record.contradictions >= MOST_CONTRADICTIONS:
            message = (
                "The values rise where the gradients say that they fall, however short the steps: "
                "the gradient is wrong, or the function is not convex. Try csigm.check_oracle."
            )
            if not self.problem.oracle.gradient:
                message = "The values rise where their differences say that they fall: the function is not convex."
            return Ending(Status.INCONSISTENT, message)
        if self.pace.setbacks >= MOST_SETBACKS:
            message = (
                "Every step makes the objective worse or infinite, however short it is. "
                "If the function is finite only on part of the space, give that part as `domain`."
            )
            return Ending(Status.STALLED, message)
        return None

    def success(self) -> Ending:
        if self.record.silent_calls and self.latest().gap == 0:
            return Ending(Status.SUCCESS, f"Converged: the last {self.record.silent_calls:,} gradients were all zero.")
        return Ending(Status.SUCCESS, f"Converged by a statistical test. {self.standing()}")

    def spent(self, budget: int, calls: int) -> Ending:
        if self.is_satisfied(spent=True):
            return self.success()
        which, advice = "default budget" if self.goals.max_calls is None else "budget", "Raise max_calls to go further."
        if (bound := self.bound) is not None and bound.gap > 0:
            more = float(f"{(bound.halving() - 1) * calls:.2g}")
            advice = f"About {more:,.0f} more calls would halve that. {advice}"
        return Ending(Status.MAX_CALLS, f"The {which} of {budget:,} oracle calls is spent. {self.standing()} {advice}")

    def standing(self) -> str:
        if (bound := self.bound) is None:
            return f"There is no likely_gap, because {self.doubt()}."
        confidence = f"{100 * self.goals.confidence:.10g}%"
        return f"With {confidence} confidence the objective is at most {bound.gap:.2g} above its minimum."

    def restore(self, sections: dict[str, Section]) -> bool:
        self.by_hessian = None
        return super().restore(sections)
