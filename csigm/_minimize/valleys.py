"""The supervisor's tasks for a valley that lies along no coordinate, which a diagonal metric cannot straighten.

A slight slope along a very flat valley passes the stopping test, and can hide a large gain. It shows once the steep
directions are dealt with, because the residual then stops falling, well above rounding.
"""

from __future__ import annotations

import math
import weakref
from typing import TYPE_CHECKING

from ..reference.minimize.method import STUCK
from .agenda import LISTEN, LISTEN_AGAIN, NEWTON
from .newton import LARGEST_SIZE, NewtonRound
from .verdicts import AT_FLOOR, Verdict

if TYPE_CHECKING:
    from .supervisor import Supervisor


class ValleyGuard:
    def __init__(self, supervisor: Supervisor) -> None:
        # Weakly, or the cycle would keep the method's vectors until the next garbage collection.
        self.supervisor: Supervisor = weakref.proxy(supervisor)
        self.method, self.stopping = supervisor.method, supervisor.stopping
        problem = supervisor.problem
        # Entropy's steps could not leave the zeros that a Euclidean step makes.
        dense = 1 < problem.x0.size <= LARGEST_SIZE and problem.pairing.order > 1
        self.newton = NewtonRound(self.method, supervisor.subproblem, problem) if dense else None

    def conclude(self, verdict: Verdict, stalled: bool) -> int:
        """Weigh the stopping test's verdict. Return the next task, or 0 to go on as before."""
        supervisor, method, stopping = self.supervisor, self.method, self.stopping
        if supervisor.target or not verdict:
            return 0
        excess = stopping.excess()
        if stopping.unmoved or excess <= stopping.strict_share * method.decrease:
            return supervisor.end(verdict)
        if supervisor.certified(stopping.tol * method.decrease):
            return supervisor.end(Verdict.CERTIFIED if verdict == Verdict.VALLEY else verdict)
        if verdict in AT_FLOOR or excess <= stopping.rounding:
            return self._conclude_at_floor(verdict, excess)
        if stopping.inexact:
            return supervisor.end(verdict)
        if stalled and method.calls >= supervisor.agenda.listen_at:
            return LISTEN
        if stalled and self.begin_newton(STUCK):
            return NEWTON
        return supervisor.end(verdict) if self._still_falling(excess) else 0

    def _conclude_at_floor(self, verdict: Verdict, excess: float) -> int:
        """Far along a valley the gradient's rounding is large enough to hide its slope."""
        if not self.stopping.in_a_valley or excess <= self.stopping.share * self.method.decrease:
            return self.supervisor.end(verdict)
        # A round that gained, if more slowly than other steps, was made far from here and says nothing of this point.
        outdated = self.newton is not None and self.newton.gain > self.supervisor.negligible()
        if self.begin_newton(STUCK, early=outdated):
            return NEWTON
        newton_failed = self.supervisor.agenda.newton_at > 0
        return self.supervisor.end(Verdict.VALLEY if newton_failed else verdict)

    def _still_falling(self, excess: float) -> bool:
        """Whether the residual has gone on falling for a while since the test was first met."""
        agenda, method = self.supervisor.agenda, self.method
        if not agenda.patient_until:
            agenda.patient_until = method.calls + max(10, method.calls // 4)
            agenda.first_excess = min(excess, max(agenda.least_excess, 0.1 * excess))
            method.review_at = min(method.review_at, agenda.patient_until)
        return method.calls >= agenda.patient_until and excess <= 0.2 * agenda.first_excess

    def listen(self) -> int:
        """Is the residual a true slope, or the oracle's rounding? A second difference of gradients shows only that."""
        supervisor, method, best = self.supervisor, self.method, self.method.best
        excess, second = self.stopping.excess(), supervisor.agenda.task == LISTEN_AGAIN
        share = min(0.03 * math.sqrt(excess / method.decrease), 1e-3) * (1 + second)
        nearby = supervisor.ask(supervisor.subproblem.repair(best.x + share * (supervisor.problem.x0 - best.x)))
        scratch = method.trial.gradient  # not read again before the next step
        if nearby.value < math.inf and not second:
            scratch[:] = best.gradient - 2 * nearby.gradient
            return LISTEN_AGAIN
        supervisor.agenda.listen_at = 2 * method.calls
        noise = self.stopping.dual_norm(scratch + nearby.gradient) if nearby.value < math.inf else 0.0
        return supervisor.end(Verdict.CONVERGED) if noise * method.travelled >= 0.1 * excess else STUCK

    def newton_would_pay(self) -> bool:
        """Whether the run has cost as much as a round, and at the last window's pace will cost two more."""
        agenda, method = self.supervisor.agenda, self.method
        goal = self.supervisor.target or self.stopping.share * method.decrease
        if self.newton is None or method.calls < self.newton.cost or not 0 < goal < method.least_excess < math.inf:
            return False
        progress = max(agenda.least_excess / method.least_excess, 1.0)
        pace = math.log(progress) / max(method.calls - agenda.window_start, 1)
        return math.log(method.least_excess / goal) > 2 * self.newton.cost * pace

    def begin_newton_if_smooth(self, otherwise: int) -> bool:
        """Rounding looks like kinks too, but unlike them it contradicts convexity."""
        return not (self.supervisor.kinked() and self.method.delta == 0) and self.begin_newton(otherwise)

    def begin_newton(self, otherwise: int, early: bool = False) -> bool:
        """`otherwise` is the task that follows if the round finds no Hessian, and so changes nothing."""
        supervisor, method = self.supervisor, self.method
        exact = method.delta <= max(self.stopping.rounding, 1e-10 * method.decrease)
        due = early or method.calls >= supervisor.agenda.newton_at
        if not (self.newton and exact and due and self.newton.begin(supervisor.start())):
            return False
        supervisor.agenda.next_task, supervisor.agenda.newton_began = otherwise, method.calls
        return True

    def continue_newton(self) -> int:
        supervisor, agenda, method, stopping = self.supervisor, self.supervisor.agenda, self.method, self.stopping
        assert self.newton
        if self.newton.add(supervisor.ask(self.newton.query.copy())):
            return NEWTON
        useful = self.newton.gain > max(supervisor.negligible(), agenda.rate * (method.calls - agenda.newton_began))
        agenda.newton_at = 0 if useful else 2 * method.calls + self.newton.cost
        if not self.newton.steps:
            return agenda.next_task
        agenda.least_excess, agenda.patient_until, agenda.rough = math.inf, 0, False
        agenda.rescale_at = 2 * method.calls
        if self.newton.borne_out:  # the metric is then a measured one
            agenda.plain_L = math.inf
        method.resume()
        if supervisor.target:
            if supervisor.certified(supervisor.target):
                return supervisor.end(Verdict.CERTIFIED)
        elif self.newton.promise <= supervisor.negligible() and stopping.excess() <= stopping.share * method.decrease:
            return supervisor.end(Verdict.CONVERGED)
        elif self.newton.found_the_minimum:
            return supervisor.end(Verdict.NOTHING_TO_GAIN)
        return supervisor.open_window()
