"""The diagonal metric, from the sizes of the gradients' entries.

Hⱼ = √(Σ Gⱼ²)·scaleⱼ. The first factor is AdaGrad's, and suits features that are rarely seen. The second is the
size of an entry when it is there at all, and makes the steps independent of a coordinate's unit. A coordinate that
few replies touch gets the typical scale instead: its own would tell more of those replies than of its unit.
"""

from __future__ import annotations

import math

import numpy as np

from ..._core.types import Vector
from ..._driver.problem import Problem
from ..._oracles.layers.differences import Differences
from ..._prox.maps.base import TINY
from .part import Part
from .report import Report
from .rotation import Rotation
from .step import SigmStep

# A coordinate has its own scale once this many replies, plus this share of the busiest one's, have touched it.
_ENOUGH_REPLIES = 8.0
_ENOUGH_SHARE = 0.02
_MEMORY = 0.9  # what is left of the sums after a stage
_WIDEST_SCALE = 1e30  # so that H² stays in range
_FALL = 4.0  # the most that a yardstick falls by in a stage


class Metric(Part):
    """It also keeps the sizes of the gradients. The diagonal stays as it is once there is a rotation."""

    SECTION = "noisy metric"
    STATE = ("calls", "magnitudes", "squares", "jitter", "energy", "noise", "anchor_energy", "rarity")

    def __init__(self, problem: Problem, step: SigmStep) -> None:
        self.problem, self.step, self.method, self.v = problem, step, step.method, step.v
        # A metric that the user chose stays.
        self.ours = problem.pairing.adaptable and getattr(problem.geometry, "H", None) is None
        self.rotation: Rotation | None = None
        # The sums and their number of calls when the stage began.
        self.calls = 0.0
        self.magnitudes, self.squares, self.jitter = np.zeros((3, problem.x0.size))
        self.rarity = 1.0  # how many calls it takes to get one reply that counts
        self.energy = 0.0  # the mean ‖G‖² of late, or 0 if every gradient so far was zero
        self.noise = 0.0  # the part of it that is noise
        self.anchor_energy = 0.0  # the same at the anchor, if a pair's calls are different draws

    @property
    def adapting(self) -> bool:
        return self.ours and self.rotation is None

    def stiffest(self) -> float:
        """Declared constants are in the user's norm, whose square is at least ours divided by this."""
        most = 1.0 if self.rotation is None else max(float(self.rotation.spectrum.max()), 1.0)
        return float(self.v.metric.max()) * most if self.ours else 1.0

    def present(self) -> Rotation:
        return self.rotation or Rotation(np.sqrt(self.v.metric))

    def rotate(self, rotation: Rotation) -> None:
        self.rotation = rotation
        self.step.use(rotation.pairing(self.problem))

    def is_silent(self) -> bool:
        """Whether every gradient of the stage was zero."""
        return np.array_equal(self.v.magnitudes, self.magnitudes)

    def note_anchor(self) -> None:
        tally = self.step.tally
        if self.step.unrepeatable and tally.pairs > 0 and math.isfinite(tally.anchor_energy):
            self.anchor_energy = max(tally.anchor_energy / tally.pairs, self.anchor_energy / _FALL)

    def absorb(self, report: Report) -> None:
        """Keep what a stage has added to the sums."""
        calls = report.calls
        if self.rotation is not None:  # sums by coordinate say nothing of this norm
            self.noise = report.energy / calls
            self.energy = max(self.noise + self.step.subproblem.dual_norm(report.mean.gradient) ** 2, TINY)
        self.add_stage(calls)
        self.refit()

    def add_stage(self, calls: int) -> None:
        v = self.v
        magnitudes, squares, jitter = v.magnitudes - self.magnitudes, v.squares - self.squares, v.jitter - self.jitter
        earlier, latest = self.energy_of(self.squares), self.energy_of(squares)
        fading = 1.0
        if earlier > 0 and latest > 0:
            # After a far start the first gradients would outweigh all later ones for ever.
            fading = max(min(1.0, 4 * latest * self.calls / (earlier * calls)), 1e-4)
            # Along a valley the mean gradient takes the shape of H itself, and learning from it would feed back.
            # So that part of the stage is counted in the shape that the sums already have.
            drift = max(1 - self.energy_of(jitter) / latest, 0.0)
            growth = drift * latest / earlier
            magnitudes = (1 - drift) * magnitudes + math.sqrt(growth * drift * calls / self.calls) * self.magnitudes
            squares, jitter = (1 - drift) * squares + growth * self.squares, (1 - drift) * jitter + growth * self.jitter
        self.magnitudes[:] = _MEMORY * (math.sqrt(fading) * self.magnitudes + magnitudes)
        self.squares[:] = _MEMORY * (fading * self.squares + squares)
        self.jitter[:] = _MEMORY * (fading * self.jitter + jitter)
        self.calls = _MEMORY * (self.calls + calls)

    def refit(self) -> None:
        """Go back to the sums that were kept, and set H from them. ‖G‖² stays as it is, so steps keep their meaning."""
        v = self.v
        v.magnitudes[:], v.squares[:], v.jitter[:] = self.magnitudes, self.squares, self.jitter
        total = self.energy_of(self.squares)
        if total == 0:
            return
        if self.rotation is None:
            self.energy, self.noise = total / self.calls, self.energy_of(self.jitter) / self.calls
        seen = self.squares > 0
        sizes = np.divide(self.squares, self.magnitudes, out=np.ones(seen.size), where=seen)
        replies = np.where(seen, self.magnitudes / sizes, 0.0)
        self.rarity = max(1.0, self.calls / (3 * float(replies.max())))
        if self.adapting:
            self.fit_scales(sizes, replies)
            root = np.sqrt(v.stiffness)
            self.method.gain = float(np.sum(self.squares / root)) / total
            v.metric[:] = self.method.gain * root
            self.step.subproblem.set_metric(v.metric)
            self.method.adapting = True

    def fit_scales(self, sizes: Vector, replies: Vector) -> None:
        v = self.v
        logs = np.log(sizes)
        typical = np.sum(replies * logs) / replies.sum()
        # A steady entry, such as a ridge term's on a feature not yet seen, says nothing of the unit.
        replies = replies * np.divide(self.jitter, self.squares, out=np.zeros(sizes.size), where=replies > 0)
        trust = 1 - 1 / (1 + (replies / (_ENOUGH_REPLIES + _ENOUGH_SHARE * replies.max())) ** 4)
        logs = trust * (logs - typical)
        if isinstance(self.problem.layer, Differences):  # they measure each coordinate's curvature as the run goes
            measured = np.log(self.problem.layer.curvatures) / 2
            logs += (1 - trust) * (measured - measured.mean())
        v.scales[:] = np.clip(np.exp(logs), 1 / _WIDEST_SCALE, _WIDEST_SCALE)
        unit = self.method.unit = float(np.exp(-typical))
        v.stiffness[:] = (self.squares * unit * unit + v.scales**2) * v.scales**2

    def energy_of(self, squares: Vector) -> float:
        if self.ours:
            return float(np.sum(squares / self.v.metric))
        length = self.step.subproblem.dual_norm(np.sqrt(squares))
        return length * length
