"""When to survey the curvature, and what to make of it: a Hessian for the bound, and a proposal for the metric."""

from __future__ import annotations

import math

import numpy as np

from ..._core.run import Section, optional_state
from ..._core.types import Vector
from ..._driver.problem import Problem
from ..._prox.maps.base import TINY
from ...domains import Box, NonNegative
from .bound import slope_gain
from .metric import Metric
from .pace import Pace
from .part import Part
from .pool import Pool
from .probes import Probes, ProjectedProbes
from .report import Answer
from .rotation import DENSE, MOST_CONDITION, Rotation, can_rotate
from .spectrum import Curvatures, curvatures
from .survey import Survey, products

# Surveys have keys of their own, from this number on, so that one made in vain leaves the iterates alone.
FIRST_KEY = 2**61
# The first survey waits for as many calls as it takes, and for this many, so that a very short run makes none.
FIRST = 200
# The calls grow the first number of times between surveys. After one that saw enough, they also grow by the second
# times its cost.
GROWTH, REST = 4, 12
# A probe has at least so many tries. In a long run it has as many as this share of the calls so far would pay for.
TRIES, SHARE = 3, 0.25
# Single draws are smooth if their roughness is under this.
SMOOTH = 0.25
# Then a probe is this many of the longest safe steps long, but no longer than the iterates scatter.
STEPS = 4.0
# Otherwise it has to cross their kinks, so it changes the mean gradient by this share of the noise, and spans
# the scatter.
REACH = 0.5
# Either way it is clear of rounding.
LEAST_LENGTH = 1e-7
# Where the pace is hindered, a proposal may lengthen a direction's steps this much whatever its noise.
BOLDNESS = 30.0
# Otherwise they lengthen until that noise adds this many times the mean direction's to the scatter.
NOISE_ROOM = 2.0
# A proposal stiffens some direction at least and at most so many times. A survey cannot resolve less.
LEAST_FACTOR, MOST_FACTOR = 8.0, 1e4
# It is adopted once a step in it would gain this many times what noise alone would promise. Under linear rows such a
# step takes about the second number of projections, so it must gain that much.
SIGNIFICANT, UNDER_ROWS = 3.0, 25.0
_HESSIAN, _PROPOSAL = "noisy hessian", "noisy proposal"


class Surveyor(Part):
    """Its surveys depend on neither the goal nor the budget, so nor do the iterates."""

    SECTION = "noisy surveyor"
    STATE = ("next_key", "due", "smooth", "checked", "sharpness", "curvature")

    def __init__(self, problem: Problem, metric: Metric, pace: Pace) -> None:
        self.problem, self.metric, self.pace = problem, metric, pace
        # A difference of differenced gradients is mostly their error.
        self.possible = metric.ours and can_rotate(problem) and problem.layer is None
        self.cost = 2 * products(problem.x0.size)  # in replies
        self.next_key, self.due = FIRST_KEY, max(self.cost, FIRST)
        self.survey: Survey | None = None
        self.smooth = self.checked = False
        self.hessian: Vector | None = None
        self.proposal: Rotation | None = None
        self.sharpness = self.curvature = 0.0  # in the proposal: L as single replies have it, and their mean's

    @property
    def able(self) -> bool:
        return self.possible and not self.metric.step.unrepeatable

    @property
    def thorough(self) -> bool:
        """Whether a flat direction that holds much of the gap would be found, and the metric adapted to it."""
        return self.able and self.problem.x0.size <= DENSE and self.problem.pairing.hint is None

    @property
    def is_due(self) -> bool:
        return self.able and self.pace.calls >= self.due

    def begin(self, x: Vector, pool: Pool, horizon: float) -> None:
        if not pool.bend > 0:  # there is nothing to measure yet
            return
        self.due, self.smooth = GROWTH * self.pace.calls, pool.roughness <= SMOOTH
        scatter, size = pool.scatter(self.metric.step.subproblem), self.metric.step.subproblem.norm(x)
        if self.smooth:
            length = min(scatter, STEPS * self.pace.limit * math.sqrt(self.metric.energy))
        else:
            reach = REACH * math.sqrt(self.metric.noise) * scatter / pool.bend * scatter
            length = max(min(reach, max(size, horizon)), 2 * scatter)
        length = max(length, LEAST_LENGTH * size)
        if not 0 < length < math.inf:
            self.checked = True
            return
        tries = max(TRIES, int(SHARE * self.pace.calls / self.cost))
        self.survey = Survey(self.probes(), x, length, self.next_key, tries)
        self.next_key += tries * self.cost

    def probes(self) -> Probes:
        boxed = self.problem.domain is None or isinstance(self.problem.domain, Box | NonNegative)
        if boxed:
            return Probes(self.problem.pairing, self.metric.present())
        return ProjectedProbes(self.problem.pairing, self.metric.present(), self.metric.step.subproblem)

    def advance(self) -> bool:
        """Make a call, and say if the survey is over."""
        return self.survey is None or self.survey.done or not self.survey.call(self.problem.caller) or self.survey.done

    def end(self, noise: Vector) -> None:
        """`noise` holds samples of the noise in all the run's calls."""
        survey, self.survey = self.survey, None
        if survey is None or (survey.done and survey.too_few):
            return
        self.hessian, self.proposal, self.checked, self.due = None, None, True, self.due + REST * self.cost
        if survey.done and (found := curvatures(survey, noise)) is not None:
            self.propose(survey, found)
            if self.smooth and len(found.values) == len(found.vectors):  # long probes give only its shape
                self.hessian = _hessian(survey.rotation, found)

    def propose(self, survey: Survey, found: Curvatures) -> None:
        """Newton's metric, but for flat directions along which that would let the noise carry x far."""
        values, vectors, noises, unseen = found
        floor = noises / NOISE_ROOM
        if self.pace.hindered:
            floor = np.minimum(floor, 1 / (BOLDNESS * self.pace.rate))
        stiffness = np.maximum(np.maximum(values, floor), values[0] / MOST_FACTOR)
        stiffness = np.maximum(stiffness, unseen * np.median(stiffness))
        self.curvature = float(stiffness.min() if len(values) == len(vectors) else stiffness[-1])
        factors = np.maximum(stiffness / self.curvature, 1.0)[: len(vectors)]
        if factors.max() >= LEAST_FACTOR:
            self.proposal = survey.rotation.stiffened(factors, vectors)
            self.sharpness = survey.sharpness(factors, vectors)

    def promise(self, answer: Answer, noise: Vector) -> float | None:
        """Hotelling's test: how many times more a step in the proposal gains than the gradient's `noise` would explain.

        None if that is too few to be worth a change of metric.
        """
        if self.proposal is None:
            return None
        pairing = self.proposal.pairing(self.problem)
        subproblem = pairing.subproblem(answer.x.copy(), self.problem.backend)
        by_chance = np.mean(np.square([subproblem.dual_norm(each) for each in noise])) / (2 * self.curvature)
        ratio = float(slope_gain(subproblem, answer, self.curvature) / by_chance)
        return ratio if ratio > (SIGNIFICANT if pairing.hint is None else UNDER_ROWS) else None

    def adopt(self) -> None:
        """The next survey refines it."""
        if self.proposal is not None:
            self.metric.rotate(self.proposal)
            self.proposal, self.due = None, self.pace.calls + self.cost // GROWTH

    def save(self) -> dict[str, Section]:
        sections = super().save() | (self.survey.save() if self.survey else {})
        sections |= self.proposal.save(_PROPOSAL) if self.proposal else {}
        return sections | ({} if self.hessian is None else {_HESSIAN: Section(1, {"H": self.hessian})})

    def restore(self, sections: dict[str, Section]) -> bool:
        n, self.survey, self.proposal, self.hessian = self.problem.x0.size, None, None, None
        if not (self.possible and super().restore(sections)):
            return False
        if Survey.SECTION in sections:
            survey = Survey(self.probes(), self.problem.x0, 1.0, 0, 1)
            self.survey = survey if survey.restore(sections) else None
        if state := optional_state(sections, _HESSIAN, Section(1, {"H": np.broadcast_to(0.0, (n, n))})):
            self.hessian = np.array(state["H"])
        self.proposal = Rotation.restored(sections, _PROPOSAL, n)
        return True


def _hessian(rotation: Rotation, found: Curvatures) -> Vector | None:
    values, vectors, _, unseen = found
    values = np.maximum(np.maximum(values, unseen * np.median(values)), values[0] / MOST_CONDITION)
    H = rotation.dense(values, vectors)
    in_range = np.isfinite(H).all() and np.diag(H).min() > MOST_CONDITION * TINY
    return np.asarray(H + np.diag(np.diag(H) / MOST_CONDITION)) if in_range else None
