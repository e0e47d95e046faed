"""When a structured run ends, and the gap that it reports."""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from .._run import Ending, Status
from .._types import Vector
from . import _gap
from ._objective import EPSILON, Objective, Point
from ._working_set import Survey

DEFAULT_TOL = 1e-12
# A run stalls after this many steps in a row that bring neither a smaller decrement nor a lower value.
MOST_IDLE_STEPS = 100


@dataclass
class Progress:
    start_value: float = 0.0
    # What the last step's model expected to gain: an estimate of the error before that step.
    decrement: float = math.inf
    # An estimate of the error on the working set after that step.
    left: float = math.inf
    # The decrement for all the steps since a gradient over all columns found none that the working set lacked; else inf.
    unseen: float = math.inf
    # The last model was solved well enough, and was near enough to the Hessian, for `unseen` to be believed.
    trusted: bool = False
    # The error seems small but nothing proves it, so the next model is to be the best that can be had.
    confirming: bool = False
    least_decrement: float = math.inf
    least_excess: float = math.inf
    idle: int = 0

    def note(self, decrement: float, left: float, excess: float) -> None:
        self.left = left
        self.decrement, self.idle = decrement, self.idle + 1
        if decrement < 0.5 * self.least_decrement:
            self.least_decrement, self.idle = decrement, 0
        if 0 < excess < (1 - 1e-4) * self.least_excess:
            self.least_excess, self.least_decrement, self.idle = excess, decrement, 0


class Judge:
    def __init__(
        self,
        objective: Objective,
        start: Vector,
        metric: Vector,
        tol: float | None,
        target: float | None,
        mu: float | None,
        R: float | None,
    ) -> None:
        self.objective, self.start, self.metric = objective, start, metric
        self.settings = {"tol": tol, "target": target, "mu": mu, "R": R}
        self.tol, self.target, self.mu, self.R = DEFAULT_TOL if tol is None else tol, target, mu, R
        self.origin = objective.at(np.zeros(start.size), np.zeros(objective.rows * objective.outputs))
        self._gap_at: tuple[Point | None, float | None] = None, None

    def starting_point(self, x: Vector) -> Point:
        """x, unless the point nearest to zero is far better: coming from afar is slow, and costs the margins digits."""
        objective, h = self.objective, self.objective.penalty
        if not (objective.bounded or objective.kernels.absolute_dot(x, x)):
            return self.origin
        if objective.centred and not (objective.bounded or x[: -objective.outputs].any()):
            return self.origin  # the first step settles the intercept
        nearest = np.clip(self.origin.x, h.lower, h.upper)
        # The data says nothing about a column of zeros, so the penalty alone decides.
        x = np.where((objective.squares == 0) & ((h.l1 > 0) | (h.l2 > 0)), nearest, x)
        return self._better(objective.at(x), objective.at(nearest) if nearest.any() else self.origin)

    def _better(self, given: Point, plain: Point) -> Point:
        least = self.objective.least
        return given if given.value - least <= 2 * (plain.value - least) else plain

    def scale(self, point: Point, progress: Progress) -> float:
        """What `tol` is a share of: the fall from zero or from the start, but no more than is left of the value."""
        fall = abs(self.origin.value - point.value)
        left = point.value - self.objective.least
        return max(min(left, max(fall, progress.start_value - point.value)), 1e-6 * fall)

    def allowed(self, point: Point, progress: Progress) -> float:
        if self.target is not None:
            return self.target
        return max(self.tol * self.scale(point, progress), 1e-24 * abs(point.value))

    def is_near(self, point: Point, progress: Progress) -> bool:
        if self.objective.term.quadratic or progress.idle:
            return True
        return min(progress.decrement, progress.left) <= self.allowed(point, progress)

    def verdict(
        self, point: Point, previous: Vector, gradient: Vector, survey: Survey, progress: Progress
    ) -> Generator[None, None, Ending | None]:
        allowed = self.allowed(point, progress)
        blurred = progress.decrement == 0 or (progress.idle > 0 and progress.decrement <= self._rounding(point))
        estimate = max(progress.left, survey.moving_gain + survey.entering_gain)
        if estimate <= allowed or progress.decrement <= allowed or blurred or survey.moving + survey.entering == 0:
            gap = self._gap(point, gradient)
            small = progress.decrement <= allowed or blurred
            confirmed = progress.trusted and progress.unseen <= max(allowed, self._rounding(point) if blurred else 0)
            if self.target is not None:
                if gap is None and progress.trusted:
                    gap = yield from self._projected_gap(point, gradient, math.inf)
                if gap is not None and gap + _gap.rounding_allowance(self.objective, point) <= self.target:
                    return Ending(Status.SUCCESS, f"The gap is certified to be at most the target of {self.target:g}.")
                if confirmed and blurred:
                    return (yield from self._unless_receding(point, previous, self._target_missed()))
            elif (ending := self._converged(point, gap, allowed, estimate, progress, confirmed)) is not None:
                return (yield from self._unless_receding(point, previous, ending))
            progress.confirming = small and (gap is None or blurred)
        else:
            progress.confirming = progress.idle > MOST_IDLE_STEPS // 2
        if progress.idle > MOST_IDLE_STEPS or not math.isfinite(point.value):
            message = (
                "Rounding prevents further progress, and the tolerance is not known to be met. Some columns may be "
                "almost dependent: centre them, drop some, or add a small SquaredL2 penalty."
            )
            return (yield from self._unless_receding(point, previous, Ending(Status.STALLED, message)))
        return None

    def _converged(
        self, point: Point, gap: float | None, allowed: float, estimate: float, progress: Progress, confirmed: bool
    ) -> Ending | None:
        if gap is not None and gap <= allowed:
            return Ending(Status.SUCCESS, f"The duality gap is within the tolerance of {self.tol:g}.")
        # With a kink the gap falls only as the square root of the error, so it need not get as far as the estimate.
        near = gap is not None and gap <= math.sqrt(self.tol) * self.scale(point, progress)
        if confirmed or (near and estimate <= allowed):
            return Ending(Status.SUCCESS, f"The estimated error is within the tolerance of {self.tol:g}.")
        return None

    def _rounding(self, point: Point) -> float:
        """Decrements below this may be rounding alone."""
        size = abs(point.loss) + point.penalty + abs(self.objective.least)
        return EPSILON * size + point.curvature * (8 * EPSILON * self.objective.reach(point.x)) ** 2

    def _unless_receding(self, point: Point, previous: Vector, ending: Ending) -> Generator[None, None, Ending]:
        objective = self.objective
        if not (objective.term.asymptotic and (objective.loose or objective.intercept)):
            return ending
        # Near a minimum the steps vanish, and the loss stays well above its least value.
        step = point.x - previous
        candidates = [step] if objective.reach(step) > 1e-2 else []
        if point.loss - objective.least <= 1e-3 * (self.origin.loss - objective.least):
            candidates.append(point.x)
        for direction in candidates:
            yield
            if _gap.recedes(objective, direction):
                return Ending(
                    Status.UNBOUNDED,
                    "The loss has no minimum: it keeps falling as some coefficients grow, because they fit some or all "
                    "rows perfectly, as with separable classes. Add a penalty, such as a small SquaredL2.",
                )
        return ending

    def _target_missed(self) -> Ending:
        message = f"Rounding prevents certifying a gap as small as the target of {self.target:g}. Raise target."
        return Ending(Status.STALLED, message)

    def out_of_calls(self, max_calls: float) -> Ending:
        return Ending(Status.MAX_CALLS, f"The budget of {max_calls:,} calls was spent. Raise max_calls.")

    def _gap(self, point: Point, gradient: Vector) -> float | None:
        """The best bound that needs no more passes over the data."""
        if self._gap_at[0] is not point:
            gap = _gap.duality_gap(self.objective, point, point.slopes, gradient)
            if self.mu is not None or self.R is not None:
                declared = _gap.declared_gap(self.objective, point, gradient, self.metric, self.start, self.mu, self.R)
                gap = declared if gap is None else min(gap, declared)
            self._gap_at = point, gap
        return self._gap_at[1]

    def _projected_gap(self, point: Point, gradient: Vector, seconds: float) -> Generator[None, None, float | None]:
        work = _gap.unpenalised_set(self.objective, point)
        if work is None or work.costs.dense > seconds or work.costs.dense == math.inf:
            return None
        yield
        slopes = _gap.projected_slopes(work, point, gradient)
        yield
        gradient = self.objective.gradient(self.objective.design, slopes)
        self._gap_at = point, _gap.duality_gap(self.objective, point, slopes, gradient)
        return self._gap_at[1]

    def final_gap(self, point: Point, gradient: Vector, spare_calls: float, spent: float) -> tuple[float | None, int]:
        """The gap to report, and the calls that it took. It may add a fraction to the seconds `spent` so far."""
        calls = 0
        if self._gap(point, gradient) is None and spare_calls >= 2:
            calls = len(list(self._projected_gap(point, gradient, 1e-3 + spent / 2)))
        gap = self._gap(point, gradient)
        if gap is None:
            return None, calls
        return min(gap, max(0.0, point.value - self.objective.least)) + _gap.rounding_allowance(
            self.objective, point
        ), calls
