"""The subproblem M(s, β, w) in each geometry. csigm/_contracts.py says what the methods do."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from .._types import State, Vector
from .maps.base import EPS, TINY, norm
from .maps.entrywise import log_root
from .maps.search import beyond_rounding, meet

if TYPE_CHECKING:
    from .._pairing import EntropyPairing, EuclideanPairing


class Geometric:
    """What the geometries share. Each supplies `_descend`, `_mirror` and its norms."""

    def __init__(self, pairing: Any, centre: Vector) -> None:
        self.pairing, self.centre, self.n = pairing, centre, pairing.n
        self.needs_gil = True
        self.inner_error = 0.0
        self.radius = math.inf

    def _descend(self, origin: Vector, shift: Vector, step: float) -> Vector:
        """argmin over Q of V(x, origin) + ⟨shift, x⟩ + step h(x)."""
        raise NotImplementedError

    def _mirror(self, x: Vector) -> Vector:
        """∇d at the x that `_descend` gave last."""
        raise NotImplementedError

    def norm(self, v: Vector) -> float:
        raise NotImplementedError

    def step(self, origin: Vector, gradient: Vector, beta: float, weight: float) -> Vector:
        # Overflow is how a diverging run shows itself, and the solvers look for it.
        with np.errstate(over="ignore", invalid="ignore"):
            x = self._descend(origin, gradient * (1 / beta), weight / beta)
            return np.clip(x, self.pairing.lower, self.pairing.upper)

    def solve(self, s: Vector, beta: float, weight: float) -> tuple[Vector, Vector]:
        def attempt(raised_by: float) -> tuple[Vector, float]:
            x = self.step(self.centre, s, beta * (1 + raised_by), weight)
            return x, beyond_rounding(self.norm(x - self.centre) - self.radius, self.radius)

        with np.errstate(over="ignore", invalid="ignore"):
            x, excess = attempt(0.0)
            if excess > 0:
                x = meet(attempt, x, excess, excess / self.radius, self.radius)
            return x, self._mirror(x)

    def repair(self, x: Vector) -> Vector:
        return np.clip(x, self.pairing.lower, self.pairing.upper)

    def recentre(self, centre: Vector) -> None:
        self.centre[:] = centre

    def set_metric(self, diagonal: Vector) -> None:
        raise ValueError("this pairing's metric cannot be changed")

    def confine(self, radius: float) -> None:
        self.radius = radius

    def penalty(self, x: Vector) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            return self.pairing.penalty.value(x)

    def reach(self) -> float:
        return self.pairing.reach(self.centre, None)

    def save(self) -> State:
        return {"centre": self.centre, "radius": self.radius}

    def restore(self, state: State) -> None:
        self.recentre(state["centre"])
        self.radius = float(state["radius"])


class Diagonal(Geometric):
    """Euclidean(H) with H = scale·I or diag(metric)."""

    def __init__(self, pairing: EuclideanPairing, centre: Vector) -> None:
        super().__init__(pairing, centre)
        H = np.ones(1) if pairing.H is None else pairing.H
        self.scale, self.metric = (float(H[0]), None) if H.size == 1 else (1.0, H)

    @property
    def diagonal(self) -> Vector:
        return np.array([self.scale]) if self.metric is None else self.metric

    def _descend(self, origin: Vector, shift: Vector, step: float) -> Vector:
        v = origin - shift / self.diagonal
        exact = self.pairing.plain if self.metric is None else self.pairing.scaled
        if not exact.entrywise and not np.isfinite(v).all():
            return np.full(self.n, math.nan)
        return exact.prox(v, step / self.scale, self.metric)

    def _mirror(self, x: Vector) -> Vector:
        return self.diagonal * (x - self.centre)

    def set_metric(self, diagonal: Vector) -> None:
        if not self.pairing.adaptable:
            super().set_metric(diagonal)
        self.scale, self.metric = 1.0, np.array(diagonal, np.float64)

    def distance(self, x: Vector) -> float:
        length = self.norm(x - self.centre)
        return length * length / 2

    def norm(self, v: Vector) -> float:
        return norm(v * np.sqrt(self.diagonal))

    def dual_norm(self, gradient: Vector) -> float:
        return norm(gradient / np.sqrt(self.diagonal))

    def reach(self) -> float:
        return self.pairing.reach(self.centre, self.diagonal)

    def save(self) -> State:
        metric = np.broadcast_to(self.diagonal, self.n)
        return {**super().save(), "metric": metric, "uniform": self.metric is None}

    def restore(self, state: State) -> None:
        super().restore(state)
        if state["uniform"]:
            self.scale, self.metric = float(state["metric"][0]), None
        elif self.pairing.adaptable:
            self.set_metric(state["metric"])


class Entropic(Geometric):
    """Entropy on a simplex, or on one along each line. It works with the logarithms of x, which never underflow."""

    pairing: EntropyPairing

    def _descend(self, origin: Vector, shift: Vector, step: float) -> Vector:
        pairing = self.pairing
        rate = step / pairing.mass
        pull = np.log(np.maximum(origin, TINY)) - shift / pairing.mass - rate * (pairing.slope + pairing.entropy)
        return self._balance(1 + rate * pairing.entropy, rate * pairing.l2, pull)

    def _balance(self, a: Vector, b: Vector, r: Vector) -> Vector:
        """The x with a ln x + b x = r − λ, where each line's λ gives it the right total."""
        layout, total = self.pairing.layout, self.pairing.total
        closed_form = a.size == 1 and not b.any()
        a, b, r = (np.broadcast_to(each, self.n).reshape(layout) for each in (a, b, r))
        # Now one entry alone makes up the total. The sum is convex in λ, so Newton's method falls to the root.
        r = r - (r - a * math.log(total) - b * total).max(axis=1, keepdims=True)
        logs = r / a
        for _ in range(0 if closed_form else 100):
            logs = log_root(a, b, r)
            x = np.exp(logs)
            excess = x.sum(axis=1, keepdims=True) - total
            if not (excess > 8 * EPS * total).any():
                break
            r = r - excess / (x / (a + b * x)).sum(axis=1, keepdims=True)
        x = np.exp(logs)
        correction = total / x.sum(axis=1, keepdims=True)
        self.logs = (logs + np.log(correction)).reshape(-1)
        return (x * correction).reshape(-1)

    def _mirror(self, x: Vector) -> Vector:
        return self.pairing.mass * (self.logs - np.log(np.maximum(self.centre, TINY)) + 1)

    def confine(self, radius: float) -> None:
        if radius < math.inf:
            raise ValueError("the geometry Entropy cannot be confined to a ball")

    def distance(self, x: Vector) -> float:
        return self.pairing.mass * float(np.sum(special.xlogy(x, x) - x * np.log(np.maximum(self.centre, TINY))))

    def norm(self, v: Vector) -> float:
        return float(np.abs(v).sum())

    def dual_norm(self, gradient: Vector) -> float:
        return float(np.abs(gradient).max())
