"""The noisy method as the driver sees it: the budget, the oracle's faults and the result."""

from __future__ import annotations

import copy
import math

import numpy as np

from ..._core.errors import BadReply, OutOfCalls
from ..._core.noisy_stage import INFINITE_AT_ANCHOR, INFINITE_AT_X, OUT_OF_CALLS
from ..._core.run import Ending, Outcome, Run, Section, Status
from ..._core.types import Vector
from ..._driver.problem import Problem
from ..._oracles.layers.differences import Differences
from ..._oracles.replies import is_plus_infinity
from ..goals import Goals
from .evidence import Estimate
from .judge import MOST_SETBACKS
from .legacy import upgraded
from .loop import Loop
from .polish import polished
from .report import Answer
from .value import fresh_value, value_calls

DEFAULT_CALLS = 100_000
# These endings say that the oracle is not what the bound assumes.
_UNTRUSTED = (Status.UNBOUNDED, Status.INCONSISTENT, Status.STALLED, Status.ORACLE_ERROR)
_SPENT = Ending(Status.MAX_CALLS, "")  # its words depend on the bound, which `finish` completes


class NoisyRun(Run):
    solver = "minimize"

    def __init__(self, problem: Problem, goals: Goals, start: Vector, first_key: int) -> None:
        """Minimise from the feasible point `start`, with the keys from number `first_key` on.

        The budget includes the calls that the problem's caller has already made.
        """
        self.problem, self.goals, self.caller = problem, goals, problem.caller
        self.loop = Loop(problem, goals, start, first_key)
        self.settings = {"method": "noisy", "mu": goals.mu, "R": goals.R, "p": goals.p}
        self.differences = problem.layer if isinstance(problem.layer, Differences) else None
        self.cost = self.differences.cost if self.differences else 1  # the calls behind one reply
        self.planned_calls = self.budget = goals.max_calls or DEFAULT_CALLS * self.cost
        if self.differences:
            self.differences.thrifty, self.differences.limit = True, self.budget - value_calls(self.budget)
        self.before_faults: dict[str, Section] | None = None

    @property
    def nit(self) -> int:
        return self.loop.step.method.nit

    @property
    def stage(self) -> int:
        return self.loop.record.stages

    def advance(self, steps: int, seconds: float) -> Ending | None:
        try:
            return self._advance(steps, seconds)
        except OutOfCalls:
            return _SPENT

    def _advance(self, steps: int, seconds: float) -> Ending | None:
        loop, limit = self.loop, self.budget - value_calls(self.budget)
        if loop.surveyor.survey is not None:
            if self.caller.nfev >= limit:
                return _SPENT
            if loop.surveyor.advance():
                with np.errstate(all="ignore"):
                    loop.end_survey()
            return None
        # The ending depends only on what changes between stages, so a restored run comes to the same one.
        if not loop.step.begun and loop.judge.is_satisfied():
            return loop.judge.success()
        if not loop.step.begun and (ending := loop.judge.failure()):
            return ending
        loop.step.method.call_limit = limit
        if loop.wants_full_data and loop.full_data is not None:
            if self.caller.nfev + loop.full_data.cost > limit:
                return _SPENT
            loop.read_full_data(loop.full_data)
        code = loop.step.method.advance(steps, seconds)
        if code == OUT_OF_CALLS:
            return _SPENT
        if code:
            self._close_stage(code)
        return None

    def _close_stage(self, code: int) -> None:
        """A reply that is not finite is a setback like any other. If no shorter step escapes, the oracle has failed."""
        fault, method = self.caller.last_fault, self.loop.step.method
        faulty = code in (INFINITE_AT_X, INFINITE_AT_ANCHOR) and not is_plus_infinity(fault)
        if faulty and self.before_faults is None:
            self.before_faults = copy.deepcopy(self.save())
        with np.errstate(all="ignore"):  # a stage that overflowed is thrown away
            self.loop.close(code)
        if self.loop.pace.setbacks == 0:
            self.before_faults = None
        elif faulty and self.before_faults and self.loop.pace.setbacks >= MOST_SETBACKS:
            # The retreat was in vain, so neither the error's result nor the checkpoint should suffer from it.
            counts = method.nit, method.next_key
            self.restore(self.before_faults)
            method.nit, method.next_key = counts
            raise BadReply(fault)

    def _answer(self) -> Answer:
        with np.errstate(all="ignore"):
            return self.loop.answer()

    def point(self) -> Vector:
        return self._answer().x

    def estimate(self) -> float:
        answer = self._answer()
        return answer.value + self.loop.step.subproblem.penalty(answer.x)

    def remark(self) -> str:
        bound = self.loop.judge.bound
        return "" if bound is None else f"likely gap {bound.gap:.2g}"

    def finish(self, ending: Ending, may_call: bool) -> Outcome:
        loop, spent = self.loop, ending.status == Status.MAX_CALLS
        with np.errstate(all="ignore"):
            loop.wind_up()
        x, value = self._polished(), Estimate(loop.record.value, math.nan)
        if may_call and (fresh := self._value(x, ending)) is not None:
            value = fresh
        elif may_call:
            x = loop.record.x
        if spent:
            ending = loop.judge.spent(self.budget, self.caller.nfev)
        elif ending.status in (Status.MAX_TIME, Status.CALLBACK):
            ending = Ending(ending.status, f"{ending.message} {loop.judge.standing()}")
        bound = None if ending.status in _UNTRUSTED else loop.judge.bound
        extras = {"likely_gap": None if bound is None else bound.gap, "fun_error": value.error}
        ending = Ending(ending.status, " ".join([ending.message, *self._notes(ending.status)]))
        return Outcome(x.copy(), value.mean + loop.step.subproblem.penalty(x), ending, extras=extras)

    def _polished(self) -> Vector:
        record, pace, problem = self.loop.record, self.loop.pace, self.problem
        if pace.searching or not record.gradient.any() or (problem.penalty is None and problem.domain is None):
            return record.x
        separable, calls = problem.pairing.separable, max(pace.calls, 1)
        longest = pace.rate * (calls if separable is not None else math.sqrt(calls)) / 4
        with np.errstate(all="ignore"):
            subproblem = self.loop.step.subproblem
            return polished(subproblem, separable, record.x, record.gradient, min(pace.limit, longest), longest)

    def _value(self, x: Vector, ending: Ending) -> Estimate | None:
        """A user who has stopped the run waits only for a small share of it."""
        waiting = ending.status in (Status.MAX_TIME, Status.CALLBACK)
        calls = min(value_calls(self.caller.nfev if waiting else self.budget), self.budget - self.caller.nfev)
        if self.differences:
            self.differences.finishing, self.differences.limit = True, self.budget
        method = self.loop.step.method
        return fresh_value(self.caller, x, method.next_key + method.batch, calls, self.nit > 0)

    def _notes(self, status: Status) -> list[str]:
        notes, fault = [], self.caller.last_fault
        if fault and not is_plus_infinity(fault) and status in (Status.MAX_CALLS, Status.MAX_TIME):
            notes.append(
                f"Stages were thrown away because the oracle {fault}. Away from an edge, that is the oracle's fault."
            )
        if self.loop.step.unrepeatable and self.problem.oracle.stochastic:  # else the hand-over has said so
            source = "rng" if self.problem.oracle._pointer is None else "key"
            notes.append(
                f"The oracle cannot repeat a draw, so it ignores `{source}`. "
                f"Taking all its randomness from `{source}` makes runs reproducible and usually faster."
            )
        return notes

    def save(self) -> dict[str, Section]:
        return self.loop.save()

    def restore(self, sections: dict[str, Section]) -> None:
        self.loop.restore(upgraded(sections, self.save()))
