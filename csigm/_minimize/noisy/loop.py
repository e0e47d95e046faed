"""The order of the noisy method: run a stage, judge it, take it into the answer, and set up the next."""

from __future__ import annotations

import math

import numpy as np

from ..._core.noisy_stage import INFINITE_AT_ANCHOR, INFINITE_AT_X, STAGE_DONE
from ..._core.run import Section, required_state
from ..._core.types import Vector
from ..._driver.problem import Problem
from ..goals import Goals
from .clipping import Clipping
from .evidence import Estimate, Evidence
from .judge import LEAST_SILENT_CALLS, Judge
from .metric import Metric
from .pace import RARE, Pace, Signs
from .part import Part
from .pool import Pool
from .prior import Prior
from .record import Record
from .reduction import FullData
from .report import Answer, Report
from .rotation import Rotation
from .step import SigmStep
from .surveyor import Surveyor

# A stage may end this many spreads above the anchor, and have gradients whose squares are so many times the usual.
SPREADS, SWELLING = 4.0, 100.0
# After so many calls without a gradient, the penalty alone moves the point.
SILENCE = 64
# An answer at which a reply is not finite goes back by this share of the way to the start, and twice as far each time.
RETREAT = 1 / 16
# With no curvature in sight, the bound follows its model this many times as far as a stage goes.
FARTHEST = 1e12
_ROTATION = "noisy rotation"


class Loop(Part):
    SECTION = "noisy counts"
    STATE = ("step.method.nit", "step.method.next_key", "wants_full_data", "measured")

    def __init__(self, problem: Problem, goals: Goals, start: Vector, first_key: int) -> None:
        self.record, self.step, self.pace = Record(start), SigmStep(problem, first_key), Pace(goals.p)
        self.metric, self.clipping = Metric(problem, self.step), Clipping(self.step.sums.excess.shape)
        self.prior = Prior(problem.oracle, goals, self.record.start, self.step, self.metric)
        self.pool = Pool(self.step.sums.sketch.shape)
        self.surveyor = Surveyor(problem, self.metric, self.pace)
        self.judge = Judge(goals, self.record, self.pool, self.clipping, self.surveyor)
        self.full_data, self.wants_full_data = FullData.of(problem), False
        self.step.restart(start)
        self.open()

    def open(self) -> None:
        pace, record, prior = self.pace, self.record, self.prior
        # Momentum multiplies the oracle's systematic error, which should stay below the scatter.
        most_momentum = 1 + record.spread / prior.delta if prior.delta else math.inf
        plan = pace.plan(prior.most_rate(pace.length), most_momentum, self.metric.rarity)
        # A mean of several replies has hidden its outliers.
        plan = plan._replace(batch=1) if self.clipping.active else plan
        # If shorter steps do not stop the surprises, it is the yardstick that is wrong.
        self.step.open(plan, record.x, record.gradient, prior.usual_energy() * 4.0 ** max(pace.setbacks - 1, 0))
        self.measured = True  # the noise of a stage that an earlier release began is not
        self.step.clip(self.clipping.level, self.clipping.active)
        self.wants_full_data = self.full_data is not None and not pace.searching and self.full_data.pays(plan.length)

    def read_full_data(self, full_data: FullData) -> None:
        value, gradient = full_data(self.record.x)
        self.wants_full_data = False
        if math.isfinite(value) and np.isfinite(gradient).all():
            self.step.reduce_variance(float(value), gradient)

    def close(self, code: int) -> None:
        """End the stage, which `code` says has finished or failed, and open the next."""
        self.step.sync_metric()
        self.step.note_repeats()
        self.metric.note_anchor()
        report = self.report()
        if self.pace.rate == 0:
            self.listened(report)
        elif code == STAGE_DONE and self.pace.must_repeat(report.evidence, self.metric.rarity):
            self.metric.absorb(report)
            self.pace.look_longer()
            self.restart()
        elif code == STAGE_DONE and (evidence := self.sound_evidence(report)):
            self.keep(report, evidence)
        else:
            self.discard(code, report.evidence)
        self.record.stages += 1
        self.open()
        if self.pace.setbacks == 0 and self.surveyor.is_due:
            self.surveyor.begin(self.record.x, self.pool, self.prior.horizon())
        elif self.pace.setbacks == 0:
            self.improve_metric()

    def report(self) -> Report:
        return self.step.report(self.pace.calls, self.clipping.mean_excess())

    def sound_evidence(self, report: Report) -> Evidence | None:
        """None if the stage should be thrown away."""
        evidence, usual = report.evidence, self.step.method.usual_energy
        if evidence is None or not report.finite:
            return None
        overshot = self.pace.overshot(evidence.sharpness) and evidence.rise.mean > 0
        worse = evidence.is_worse(SPREADS * self.record.spread + 2 * self.prior.delta, usual)
        # Gradients can blow up between the pairs, and only the adapting metric damps that by itself.
        swelled = report.energy / report.calls > SWELLING * (
            usual + evidence.tally.anchor_energy / evidence.tally.pairs
        )
        return None if overshot or worse or (swelled and not self.metric.adapting) else evidence

    def listened(self, report: Report) -> None:
        """The first stages stay at the start, until a gradient gives a scale to the steps."""
        record, subproblem = self.record, self.step.subproblem
        record.value = report.mean.value
        self.metric.absorb(report)
        if self.metric.energy > 0:
            self.pace.begin_search(self.prior.first_rate(record.value))
            record.silent_calls = 0
            return
        self.pace.look_longer()
        penalty = subproblem.penalty(record.x)
        if report.calls >= SILENCE and penalty != 0:
            beta = abs(penalty) / (subproblem.norm(record.x) or 1.0) ** 2 * (SILENCE / report.calls) ** 4
            record.x[:] = subproblem.step(record.x, np.zeros(record.x.size), beta, 1.0)
            self.restart()
        record.silent_calls += report.calls
        record.gain(Estimate(gain := penalty - subproblem.penalty(record.x), 0.0))
        self.judge.note_silence(gain)

    def absorb(self, report: Report, evidence: Evidence) -> None:
        """Take a sound stage, or as much of it as there is, into the answer and its bound."""
        record, subproblem = self.record, self.step.subproblem
        silent = self.metric.is_silent()
        if silent and record.silent_calls > LEAST_SILENT_CALLS / 4:
            record.weight = 0.0  # no mean of earlier points can beat one where every gradient is zero
        record.silent_calls = record.silent_calls + report.calls if silent else 0
        share = record.keep(report.mean, evidence, subproblem)
        # The noise is read twice, so that its vectors are not held while the bound is made.
        self.clipping.absorb(report, self.step.noise(), subproblem)
        if self.measured:
            self.pool.absorb(report, evidence, self.step.noise(), share)
            self.assess()

    def assess(self) -> None:
        flattest = 1 / (FARTHEST * self.pace.rate * self.pace.length)
        self.judge.assess(self.step.subproblem, max(self.prior.least_curvature(), flattest))

    def keep(self, report: Report, evidence: Evidence) -> None:
        record, pace, metric, step = self.record, self.pace, self.metric, self.step
        self.absorb(report, evidence)
        alignment = record.turn(report.mean.x, step.subproblem)
        absorbed, energy = step.absorbed(), metric.energy
        metric.absorb(report)
        signs = Signs(
            alignment=alignment,
            steady=record.streak > 0,
            still=record.still > 0,
            lasting=self.pool.lasting,
            progress=record.progress,
            horizon=self.prior.horizon(),
            energy=metric.energy,
            noise=metric.noise,
            shrinkage=metric.energy / energy,
            blind=step.unrepeatable and metric.rarity > RARE,
            blurred=step.unrepeatable or self.prior.delta > 0,
        )
        if pace.searching:
            pace.search(evidence, signs)
            self.restart()
        else:
            pace.steer(evidence, signs)
            step.carry_on(record.x, absorbed, signs.shrinkage)

    def discard(self, code: int, evidence: Evidence | None) -> None:
        record, method = self.record, self.step.method
        if code == INFINITE_AT_ANCHOR or (code == INFINITE_AT_X and method.A == 0 and method.taken == 0):
            # Earlier draws allowed this point, and the present one does not.
            retreat = min(1.0, RETREAT * 2.0**self.pace.setbacks)
            record.x[:] = self.step.subproblem.repair(record.x + retreat * (record.start - record.x))
            self.judge.forget()
        record.discard(evidence)
        self.pace.back_off(0.0 if evidence is None else evidence.sharpness)
        self.metric.refit()
        self.step.restart(record.x, record.gradient)

    def restart(self) -> None:
        self.record.last_mean[:] = self.record.x
        self.step.restart(self.record.x)

    def end_survey(self) -> None:
        self.surveyor.end(self.pool.samples)
        self.assess()
        self.improve_metric()

    def improve_metric(self) -> None:
        if (promise := self.surveyor.promise(self.record.answer, self.pool.samples)) is None:
            return
        before = self.step.subproblem
        self.surveyor.adopt()
        self.record.weight /= promise  # its error is that many times what its weight stands for
        self.pace.rescale(self.surveyor.sharpness)
        self.clipping.rescale(self.pool.samples, before, self.step.subproblem)
        self.judge.forget()
        self.record.forget_moves()
        self.restart()
        self.open()

    def answer(self) -> Answer:
        """With as much of the present stage as there is, unless that looks worse."""
        report = self.report()
        evidence = self.sound_evidence(report)
        return self.record.blend(report.mean, evidence, self.step.subproblem)[0] if evidence else self.record.answer

    def wind_up(self) -> None:
        """Make that the record's answer. No stage can follow."""
        self.step.sync_metric()
        report = self.report()
        if evidence := self.sound_evidence(report):
            self.absorb(report, evidence)
            self.pace.count(report.calls)
            self.open()

    def save(self) -> dict[str, Section]:
        sections = super().save()
        parts = (self.record, self.step, self.pace, self.metric, self.clipping, self.pool, self.surveyor, self.judge)
        for part in parts:
            sections |= part.save()
        return sections | (self.metric.rotation.save(_ROTATION) if self.metric.rotation else {})

    def restore(self, sections: dict[str, Section]) -> bool:
        """Only the record and the counts are required. Without one of the stage's parts, it starts afresh there."""
        required_state(sections, Record.SECTION, self.record.save()[Record.SECTION])
        required_state(sections, self.SECTION, Part.save(self)[self.SECTION])
        self.record.restore(sections)
        if self.surveyor.possible and (rotation := Rotation.restored(sections, _ROTATION, self.record.x.size)):
            self.metric.rotate(rotation)
        whole = self.metric.restore(sections) and self.pace.restore(sections) and self.step.restore(sections)
        for part in (self.clipping, self.pool, self.surveyor, self.judge):
            part.restore(sections)
        super().restore(sections)
        if self.judge.confidence != self.judge.goals.confidence and self.pool.freedom:
            self.step.sync_metric()
            self.assess()
        if not whole:
            self.metric.refit()
            self.restart()
            self.open()
        return whole
