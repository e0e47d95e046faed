"""Takes Hessian-vector products at one point, from pairs of calls at one key (Byrd, Hansen, Nocedal and Singer, 2016).

The difference of a pair's gradients is such a product, with no additive noise. All is in
variables in which the present metric is the identity.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy import fft

from ..._core import keys
from ..._core.interfaces import Caller
from ..._core.types import Vector
from .part import Part
from .probes import Probes
from .rotation import DENSE

# With more variables than DENSE, a survey takes so many products and keeps so many directions. With fewer it takes
# whole bases: as near that number as two to MOST_BASES of them come.
PRODUCTS, DIRECTIONS = 48, 16
MOST_BASES = 8


def products(n: int) -> int:
    return n * max(2, min(round(PRODUCTS / n), MOST_BASES)) if n <= DENSE else PRODUCTS


class Survey(Part):
    """A probe is two calls, on either side of the centre."""

    SECTION = "noisy survey"
    STATE = (
        "centre", "length", "first_key", "calls", "found", "tries", "point", "placed", "gradients", "changes", "bend",
    )  # fmt: skip

    def __init__(self, probes: Probes, centre: Vector, length: float, first_key: int, tries: int) -> None:
        """A probe that crosses no kink, or draws no rare reply, is made again: at most `tries` times on average."""
        self.tries = tries
        self.probes, self.rotation = probes, probes.rotation
        self.centre, self.length, self.first_key, self.calls = centre.copy(), length, first_key, 0
        # At each probe's first point; and the change to its second, whitened and for a unit of length.
        self.gradients, self.changes = np.zeros((2, products(centre.size), centre.size))
        # The next call's. It is kept, since a projection that is made again after an error may round another way.
        self.point, self.placed = centre.copy(), False
        self.found = 0  # the rows that are filled
        self.bend = 0.0  # the sum of the curvatures along the directions

    @property
    def done(self) -> bool:
        return self.found >= len(self.changes)

    @property
    def rank(self) -> int:
        """The number of directions that it tells apart."""
        return self.centre.size if self.centre.size <= DENSE else DIRECTIONS

    @property
    def too_few(self) -> bool:
        """Whether too many probes showed nothing."""
        return int(self.changes.any(axis=1).sum()) <= self.rank

    def signs(self, block: int) -> Vector:
        return np.where(keys.uniform(keys.word(self.first_key, block), np.arange(self.centre.size)) < 0.5, -1.0, 1.0)

    def direction(self, index: int) -> Vector:
        n = self.centre.size
        return self.bases[index] if n <= DENSE else self.signs(index) / math.sqrt(n)

    @cached_property
    def bases(self) -> Vector:
        """The cosine transform, with other random signs for the columns of each copy."""
        m, n = self.changes.shape
        cosines = fft.dct(np.eye(n), norm="ortho", axis=0)
        return np.vstack([cosines * self.signs(block) for block in range(m // n)])

    def call(self, caller: Caller) -> bool:
        """Make the next call. False if its reply is not finite, which spoils the survey."""
        index, (probe, second) = self.found, divmod(self.calls, 2)
        direction = self.direction(index)
        if not self.placed:
            self.point[:], self.placed = self.probes.end(self.centre, self.length * direction, bool(second)), True
        value, gradient = caller.mean(self.point, self.first_key + probe, 1, True)
        if value == math.inf:
            return False
        self.calls, self.placed = self.calls + 1, False
        if not second:
            self.gradients[index] = gradient
            return True
        with np.errstate(all="ignore"):
            change = self.rotation.whitened(gradient - self.gradients[index]) / self.length
            self.changes[index] = self.probes.free_part(self.centre, change, self.length)
            self.bend += float(self.changes[index] @ direction)
        self.found += bool(self.changes[index].any()) or probe + 1 >= self.tries * (index + 1)
        return bool(np.isfinite(self.changes[index]).all())

    def sharpness(self, factors: Vector, vectors: Vector) -> float:
        """L as single replies have it, once the metric is multiplied by these factors along these vectors."""
        scale = 1 / float(np.abs(self.changes).max())
        changes = scale * self.changes
        along = changes @ vectors.T
        energy = float(np.sum(changes * changes) + np.sum(along * along * (1 / factors - 1)))
        return energy / (scale * self.bend) / scale
