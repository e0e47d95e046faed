"""The diagonal metric, from the sizes of the gradients' entries.

Hⱼ = √(Σ Gⱼ²)·scaleⱼ. The first factor is AdaGrad's, and suits features that are rarely seen. The second is the
size of an entry when it is there at all, and makes the steps independent of a coordinate's unit. A coordinate that
few replies touch gets the typical scale instead: its own would tell more of those replies than of its unit.
"""

from __future__ import annotations

import numpy as np

from .._contracts import Subproblem
from ..reference.noisy import NoisyStage, Vectors
from .state import Saved

# A coordinate has its own scale once this many replies, plus this share of the busiest one's, have touched it.
_ENOUGH_REPLIES = 8.0
_ENOUGH_SHARE = 0.02
_MEMORY = 0.9  # what is left of the sums after a stage
_WIDEST_SCALE = 1e30  # so that H² stays in range


class Metric(Saved):
    """Also keeps the sums where the geometry is fixed, for `energy`."""

    saved = ("calls", "magnitudes", "squares", "energy")

    def __init__(self, method: NoisyStage, vectors: Vectors, subproblem: Subproblem, adaptable: bool) -> None:
        self.method, self.v, self.subproblem, self.adaptable = method, vectors, subproblem, adaptable
        # The sums and their number of calls when the stage began.
        self.calls = 0.0
        self.magnitudes, self.squares = np.zeros((2, vectors.x.size))
        self.energy = 0.0  # the mean ‖G‖² of late, or 0 if every gradient so far was zero

    def absorb(self, calls: int) -> None:
        """Keep what a stage has added to the sums."""
        v = self.v
        new_magnitudes, new_squares = v.magnitudes - self.magnitudes, v.squares - self.squares
        earlier, latest = self.energy_of(self.squares), self.energy_of(np.maximum(new_squares, 0))
        # After a far start the first gradients would outweigh all later ones for ever.
        fading = min(1.0, 4 * latest * self.calls / (earlier * calls)) if earlier > 0 and latest > 0 else 1.0
        fading = max(fading, 1e-4)
        self.magnitudes[:] = _MEMORY * (fading**0.5 * self.magnitudes + np.maximum(new_magnitudes, 0))
        self.squares[:] = _MEMORY * (fading * self.squares + np.maximum(new_squares, 0))
        self.calls = _MEMORY * (self.calls + calls)
        self.refit()

    def refit(self) -> None:
        """Go back to the sums that were kept, and set H from them. ‖G‖² stays as it is, so steps keep their meaning."""
        v = self.v
        v.magnitudes[:], v.squares[:] = self.magnitudes, self.squares
        total = self.energy_of(self.squares)
        if total == 0:
            return
        self.energy = total / self.calls
        if self.adaptable:
            self.fit_scales()
            root = np.sqrt(v.stiffness)
            self.method.gain = float(np.sum(self.squares / root)) / total
            v.metric[:] = self.method.gain * root
            self.subproblem.set_metric(v.metric)
            self.method.adapting = True

    def fit_scales(self) -> None:
        v, seen = self.v, self.squares > 0
        sizes = np.divide(self.squares, self.magnitudes, out=np.ones(seen.size), where=seen)
        replies = np.where(seen, self.magnitudes / sizes, 0.0)
        logs = np.log(sizes)
        typical = np.sum(replies * logs) / replies.sum()
        trust = 1 - 1 / (1 + (replies / (_ENOUGH_REPLIES + _ENOUGH_SHARE * replies.max())) ** 4)
        v.scales[:] = np.clip(np.exp(trust * (logs - typical)), 1 / _WIDEST_SCALE, _WIDEST_SCALE)
        unit = self.method.unit = float(np.exp(-typical))
        v.stiffness[:] = (self.squares * unit * unit + v.scales**2) * v.scales**2

    def energy_of(self, squares: np.ndarray) -> float:
        if self.adaptable:
            return float(np.sum(squares / self.v.metric))
        length = self.subproblem.dual_norm(np.sqrt(squares))
        return length * length
