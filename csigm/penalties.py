"""Penalties: the term h in f(x) + h(x).

A weight is a number, or an array that broadcasts to the shape of x. A weight of zero leaves its entry free.
"""

from __future__ import annotations

import math

from numpy.typing import ArrayLike

from ._terms import Term, parameter, weights
from ._types import Shape, Vector
from .reference.maps import entrywise
from .reference.maps.base import Map

__all__ = ["L1", "ElasticNet", "Penalty", "SquaredL2"]


class Penalty(Term):
    """A convex function with a cheap prox map. To write your own, override `__call__` and `prox`, or use `Custom`."""

    def __call__(self, x: ArrayLike) -> float:
        """The value h(x)."""
        return self._standalone.value(self, x)

    def prox(self, v: ArrayLike, step: float = 1.0) -> Vector:
        """The x that minimises ‖x − v‖²/2 + step·h(x), as a new array of v's shape."""
        return self._standalone.prox(self, v, step)


class L1(Penalty):
    """Σ weightᵢ |xᵢ − centerᵢ|."""

    def __init__(self, weight: ArrayLike = 1.0, center: ArrayLike = 0.0) -> None:
        self.weight = weights(weight, "weight")
        self.center = parameter(center, "center")

    def _bind(self, shape: Shape) -> Map:
        weight = self._fitted("weight", shape)
        return entrywise.Kinked(math.prod(shape), -weight, weight, self._fitted("center", shape))


class SquaredL2(Penalty):
    """Σ weightᵢ xᵢ²/2."""

    def __init__(self, weight: ArrayLike = 1.0) -> None:
        self.weight = weights(weight, "weight")

    def _bind(self, shape: Shape) -> Map:
        return entrywise.Kinked(math.prod(shape), l2=self._fitted("weight", shape))


class ElasticNet(Penalty):
    """Σ l1ᵢ |xᵢ| + l2ᵢ xᵢ²/2."""

    def __init__(self, l1: ArrayLike, l2: ArrayLike) -> None:
        self.l1 = weights(l1, "l1")
        self.l2 = weights(l2, "l2")

    def _bind(self, shape: Shape) -> Map:
        l1 = self._fitted("l1", shape)
        return entrywise.Kinked(math.prod(shape), -l1, l1, l2=self._fitted("l2", shape))
