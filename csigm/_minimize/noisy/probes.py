"""Where a survey's pair of calls goes, so that both are feasible. Vectors are whitened: the metric is the identity."""

from __future__ import annotations

import numpy as np

from ..._core.interfaces import Pairing, Subproblem
from ..._core.types import Vector
from .rotation import Rotation


class Probes:
    """In a box. The pair is shifted into it as a whole, so that it keeps its direction."""

    def __init__(self, pairing: Pairing, rotation: Rotation) -> None:
        self.lower, self.upper, self.rotation = pairing.lower, pairing.upper, rotation

    def end(self, centre: Vector, span: Vector, second: bool) -> Vector:
        move = self.rotation.move(span)
        x = np.clip(centre - move / 2, self.lower + np.maximum(-move, 0), self.upper - np.maximum(move, 0))
        return np.asarray(np.clip(x + second * move, self.lower, self.upper))

    def free_part(self, centre: Vector, change: Vector, length: float) -> Vector:
        """Of a change in the gradient: the part along which x can move, by about this length."""
        return change


class ProjectedProbes(Probes):
    """In any domain. Projection acts on a probe nearly as a symmetric matrix P, so the survey measures PHP."""

    def __init__(self, pairing: Pairing, rotation: Rotation, subproblem: Subproblem) -> None:
        super().__init__(pairing, rotation)
        self.subproblem = subproblem

    def end(self, centre: Vector, span: Vector, second: bool) -> Vector:
        pull = self.rotation.gradient(span / (-2 if second else 2))
        return np.asarray(np.clip(self.subproblem.step(centre, pull, 1.0, 0.0), self.lower, self.upper))

    def free_part(self, centre: Vector, change: Vector, length: float) -> Vector:
        if not 0 < (size := float(np.linalg.norm(change))) < np.inf:
            return change
        first, second = (self.end(centre, change * (length / size), each) for each in (False, True))
        return self.rotation.unmoved(second - first) * (size / length)
