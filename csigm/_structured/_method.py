"""SIGM restarted at every step, with the Hessian as its metric. docs/structure.md describes it."""

from __future__ import annotations

import math
import time
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from .._problem import Problem
from .._run import Ending, Outcome, Run, Status
from .._types import State, Vector
from ._curvature import curvature_at
from ._models import Demand, DenseModel, Proposal, iterative_model
from ._objective import EPSILON, Objective, Point
from ._search import Step, search, settle_intercept
from ._stopping import Judge, Progress
from ._working_set import Survey, WorkingSet, choose_working_set

# The method is a generator. It yields None before each pass over the data, and STEPPED after each step.
STEPPED = True
Working = Generator[bool | None, None, Ending | None]

# The dense metric is built at once if it costs no more than this many passes, which an iterative solve would take.
CHEAP_DENSE = 12
MOST_INNER_PASSES = 200


@dataclass
class Counters:
    nit: int = 0
    stage: int = 0
    calls: int = 0
    # See `Curvature`. It rises when the line search has to shorten a step.
    caution: float = 0.0
    # What the iterative solvers have lately cost. The dense metric takes over when it is cheaper than that.
    effort: float = 0.0
    inner_passes: int = 0  # of the last iterative solve


class StructuredRun(Run):
    """A checkpoint holds the start of the present stage, so a resumed run repeats that stage's first steps."""

    solver = "minimize"

    def __init__(self, problem: Problem, objective: Objective, judge: Judge, max_calls: int | None) -> None:
        self.problem, self.objective, self.judge = problem, objective, judge
        self.settings = {"method": "structured", **judge.settings}
        self.max_calls = math.inf if max_calls is None else max_calls
        self.everything = WorkingSet(objective, None)
        self.counters = Counters(caution=objective.term.first_caution)
        start = judge.starting_point(objective.inward(problem.x0))
        self._begin(start, start.x, Progress(start_value=start.value))

    def _begin(self, point: Point, previous: Vector, progress: Progress) -> None:
        self.current, self.previous, self.progress = point, previous, progress
        self.gradient: Vector | None = None  # over all columns at the current point, if known
        self.ending: Ending | None = None
        self._mark()
        self.method, self.call_is_due = self._stages(), False

    def _mark(self) -> None:
        self.marked = self.current, self.previous, {**vars(self.counters), **vars(self.progress)}

    @property
    def nit(self) -> int:
        return self.counters.nit

    @property
    def stage(self) -> int:
        return self.counters.stage

    def point(self) -> Vector:
        return self.objective.outward(self.current.x)

    def estimate(self) -> float:
        return self.current.value

    def advance(self, steps: int, seconds: float) -> Ending | None:
        last, until = self.nit + steps, time.monotonic() + seconds
        try:
            while self.ending is None:
                if self.call_is_due:
                    # One call stays in hand, for the gap.
                    if self.counters.calls + 2 > self.max_calls:
                        return self.judge.out_of_calls(self.max_calls)
                    self.counters.calls += 1
                self.call_is_due = next(self.method) is None
                if self.nit >= last or time.monotonic() > until:
                    break
        except StopIteration as stop:
            self.ending = stop.value
        except BaseException:
            # The generator is spent, so go back to where a checkpoint would resume.
            self.restore(self.save())
            self.objective.pool.close()
            raise
        finally:
            self.problem.caller.nfev = self.counters.calls
        return self.ending

    def _stages(self) -> Working:
        while True:
            survey = yield from self._survey()
            ending = yield from self._verdict(survey)
            if ending is None:
                ending = yield from self._stage(choose_working_set(self.objective, survey, self.everything), survey)
            if ending is not None:
                return ending
            self.counters.stage += 1
            self._mark()

    def _survey(self) -> Generator[None, None, Survey]:
        objective = self.objective
        yield
        if self.nit == 0 or self.judge.is_near(self.current, self.progress):
            self.current = settle_intercept(objective, self.current)
        point = self.current
        self.gradient = objective.gradient(objective.design, point.slopes)
        curvature = max(point.curvature / objective.outputs, 1e-100)
        return Survey(*objective.penalty.survey(point.x, self.gradient, objective.variances, curvature))

    def _verdict(self, survey: Survey) -> Working:
        assert self.gradient is not None
        return self.judge.verdict(self.current, self.previous, self.gradient, survey, self.progress)

    def _stage(self, work: WorkingSet, survey: Survey) -> Working:
        """Steps on one working set, for as long as they gain more than a new one would."""
        assert self.gradient is not None
        objective, gradient = self.objective, self.gradient[work.coordinates]
        model: DenseModel | None = None
        spent = gained = 0.0
        while True:
            x, earlier = self.current.x[work.coordinates], self.progress.decrement
            design, model, proposal = yield from self._propose(work, model, x, gradient, survey)
            step = search(objective, self.current, work.coordinates, work.penalty, *proposal[:2], gradient)
            gained += step.promised * max(1, step.length) / 2
            self._record(step, proposal, model, work, gained)
            yield STEPPED

            spent += work.costs.one_pass * (1 + proposal.passes)
            if model is not None and not self._worth_keeping(work, step, earlier, model):
                model, spent = None, spent + work.costs.dense
            if work.whole and model is None:
                return None
            if not work.whole:
                goal = max(0.01 * survey.entering_gain, self.judge.allowed(self.current, self.progress))
                settled = self.progress.left <= goal
                exact = objective.term.quadratic and proposal.solved
                overdue = model is None and spent >= 4 * self.everything.costs.one_pass
                if settled or exact or overdue or step.length == 0 or self.progress.idle > 10:
                    return None

            before = gradient
            if work.whole:
                survey = yield from self._survey()
                if (ending := (yield from self._verdict(survey))) is not None:
                    return ending
                gradient = self.gradient
            else:
                yield None
                gradient = objective.gradient(design, self.current.slopes)
            if model is not None and not objective.term.quadratic:
                model.update(self.current.x[work.coordinates] - x, gradient - before)

    def _propose(
        self, work: WorkingSet, model: DenseModel | None, x: Vector, gradient: Vector, survey: Survey
    ) -> Generator[None, None, tuple[object, DenseModel | None, Proposal]]:
        counters, costs = self.counters, work.costs
        if model is None:
            curvature = curvature_at(self.objective, self.current, counters.caution)
            solver = iterative_model(work)
            copying = 8 * costs.one_pass * (solver.by_columns and self.objective.by_rows and work.whole)
            affordable = max(CHEAP_DENSE * costs.one_pass + copying + 200e-6, counters.effort)
            yield
            if costs.dense > affordable and not (self.progress.confirming and costs.dense < math.inf):
                iterative = solver(work, curvature, struggled=counters.inner_passes > 10)
                proposal = yield from iterative.solve(x, gradient, self._demand(work, survey))
                counters.effort = 0.8 * counters.effort + 2 * proposal.passes * costs.one_pass
                counters.effort *= 1 if proposal.solved else 1.25
                counters.inner_passes = proposal.passes
                return iterative.design, None, proposal
            model = DenseModel(work, curvature)
        return model.design, model, model.solve(x, gradient)

    def _demand(self, work: WorkingSet, survey: Survey) -> Demand:
        """Rough solves far from the solution, where the model or the working set is about to change."""
        progress, allowed = self.progress, self.judge.allowed(self.current, self.progress)
        nearness = min(progress.decrement, survey.moving_gain + survey.entering_gain) / max(
            self.judge.scale(self.current, progress), 1e-300
        )
        share = min(0.03, max(1e-4, math.sqrt(nearness)))
        if self.objective.term.quadratic and not self.objective.kinked:
            share = 1e-6
        most = int(min(MOST_INNER_PASSES, max(5, work.costs.dense / work.costs.one_pass / 3)))
        if progress.confirming:
            return Demand(1e-6, 0.0, 5 * MOST_INNER_PASSES, True)
        return Demand(share, min(0.3 * allowed, 0.01 * (survey.moving_gain + survey.entering_gain)), most, False)

    def _worth_keeping(self, work: WorkingSet, step: Step, earlier: float, model: DenseModel) -> bool:
        """An old metric serves while its steps gain digits faster than new ones would, for their cost."""
        if step.length == 0:
            return False
        if self.objective.term.quadratic:
            return True
        price = work.costs.dense / (2 * work.costs.one_pass + 60e-6)
        if price < 0.7 or self.counters.caution > 1e-3 or self.progress.confirming or not 0.5 <= step.length <= 4:
            return False
        return model.fresh or self.progress.decrement <= earlier * min(0.7, 0.05 * price)

    def _record(
        self, step: Step, proposal: Proposal, model: DenseModel | None, work: WorkingSet, gained: float
    ) -> None:
        counters, progress = self.counters, self.progress
        decrement = step.promised * max(1, step.length) / 2
        # The loss leaves its model by about as much as it did in the last step.
        ratio = 0.0 if self.objective.term.quadratic else 1.0
        if decrement < progress.decrement < math.inf:
            ratio *= decrement / progress.decrement
        progress.note(decrement, max(proposal.left, ratio * decrement), step.point.value - self.objective.least)
        progress.unseen = (decrement if work.whole else gained) if work.complete else math.inf
        if progress.unseen <= max(self.judge.allowed(step.point, progress), EPSILON * abs(step.point.value)) or (
            progress.idle
        ):
            exact = model is not None and (self.objective.term.quadratic or model.still_fits(self.current))
            best_possible = model is None and progress.confirming
            progress.trusted = proposal.solved and counters.caution <= 1e-3 and (exact or best_possible)
        else:
            progress.trusted = False
        if step.length < 0.5 and step.promised > EPSILON * abs(step.point.value):
            counters.caution = min(1.0, max(1e-3, 30 * counters.caution)) * (not self.objective.term.quadratic)
        else:
            counters.caution = counters.caution / 10 if counters.caution > 1e-6 else 0.0
        if step.length:
            self.previous, self.current = self.current.x, step.point
        self.gradient = None
        counters.nit += 1

    def finish(self, ending: Ending, may_call: bool) -> Outcome:
        counters, objective = self.counters, self.objective
        try:
            if self.gradient is None:
                counters.calls += 1
                self.current = settle_intercept(objective, self.current)
                self.gradient = objective.gradient(objective.design, self.current.slopes)
            spent = counters.calls * self.everything.costs.one_pass
            gap, calls = self.judge.final_gap(self.current, self.gradient, self.max_calls - counters.calls, spent)
        finally:
            objective.pool.close()
        self.problem.caller.nfev = counters.calls + calls
        return Outcome(objective.tidied(self.point()), self.current.value, ending, gap)

    def save(self) -> State:
        point, previous, numbers = self.marked
        return {"x": point.x, "margins": point.margins, "previous": previous, **numbers}

    def restore(self, state: State) -> None:
        def taken(fresh: object) -> State:
            return {name: type(value)(state[name]) for name, value in vars(fresh).items()}

        self.counters, progress = Counters(**taken(Counters())), Progress(**taken(Progress()))
        x, margins, previous = (np.array(state[name], np.float64) for name in ("x", "margins", "previous"))
        h = self.objective.penalty
        if not all(value >= 0 for value in vars(self.counters).values()) or self.counters.caution > 1:
            raise ValueError("a counter is out of range")
        if not (np.isfinite(margins).all() and np.isfinite(x).all() and ((h.lower <= x) & (x <= h.upper)).all()):
            raise ValueError("the point is out of range")
        self._begin(self.objective.at(x, margins), previous, progress)
        self.problem.caller.nfev = self.counters.calls
