"""Domains: the closed convex set Q that x must lie in. Array parameters broadcast to the shape of x."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ._checks import integer, number, place, require
from ._terms import Term, lines, parameter
from ._types import Shape, Vector
from .reference.maps import sets
from .reference.maps.base import NO_UPPER, ZERO, Map
from .reference.maps.entrywise import box

__all__ = ["Ball", "Box", "Domain", "NonNegative", "Simplex"]


class Domain(Term):
    """A closed convex set with a cheap projection. To write your own, override `project`, or use `Custom`."""

    def project(self, v: ArrayLike) -> Vector:
        """The nearest point of the set, as a new array of v's shape."""
        return self._standalone.prox(self, v, 0.0)


def _bounds(lower: ArrayLike | None, upper: ArrayLike | None) -> tuple[float | Vector, float | Vector]:
    low = parameter(-math.inf if lower is None else lower, "lower", infinite=True)
    high = parameter(math.inf if upper is None else upper, "upper", infinite=True)
    require(np.asarray(low) < math.inf, np.asarray(low), "lower", "below infinity")
    require(np.asarray(high) > -math.inf, np.asarray(high), "upper", "above minus infinity")
    if np.ndim(low) == 0 or np.ndim(high) == 0 or np.shape(low) == np.shape(high):
        _require_order(*np.broadcast_arrays(low, high))
    return low, high


def _require_order(lower: Vector, upper: Vector) -> None:
    if (lower > upper).any():
        first = int(np.argmax(lower > upper))
        raise ValueError(
            f"the domain is empty: {place('lower', first, lower.shape)} is {lower.flat[first]}, "
            f"above {place('upper', first, upper.shape)}, which is {upper.flat[first]}"
        )


def _fitted_bounds(domain: Domain, shape: Shape) -> tuple[Vector, Vector]:
    lower, upper = domain._fitted("lower", shape), domain._fitted("upper", shape)
    if lower.size > 1 and upper.size > 1:
        _require_order(lower.reshape(shape), upper.reshape(shape))
    return lower, upper


def _axis(axis: int | None) -> int | None:
    return None if axis is None else integer(axis, "axis", least=-64, most=63)


class Box(Domain):
    """lower ≤ x ≤ upper. A bound may be infinite, or None."""

    def __init__(self, lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> None:
        self.lower, self.upper = _bounds(lower, upper)

    def _bind(self, shape: Shape) -> Map:
        return box(math.prod(shape), *_fitted_bounds(self, shape))


class NonNegative(Domain):
    """x ≥ 0."""

    def _bind(self, shape: Shape) -> Map:
        return box(math.prod(shape), ZERO, NO_UPPER)


class Simplex(Domain):
    """x ≥ 0 with Σ xᵢ = total. With an `axis`, x.sum(axis) = total: 1 makes each row a simplex, 0 each column."""

    def __init__(self, total: float = 1.0, axis: int | None = None) -> None:
        self.total = number(total, "total", above=0)
        self.axis = _axis(axis)

    def _bind(self, shape: Shape) -> Map:
        return sets.Simplex(lines(shape, self.axis, "Simplex"), self.total)


class Ball(Domain):
    """‖x − center‖₂ ≤ radius."""

    def __init__(self, radius: float = 1.0, center: ArrayLike = 0.0) -> None:
        self.radius = number(radius, "radius", least=0)
        self.center = parameter(center, "center")

    def _bind(self, shape: Shape) -> Map:
        n, centre = math.prod(shape), self._fitted("center", shape)
        return sets.Ball(n, self.radius, centre) if self.radius > 0 else box(n, centre, centre)
