"""Checks a penalty, a domain and a geometry against each other, and settles how their subproblem is solved."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np

from ._composition import exact_map
from ._contracts import Separable, Subproblem
from ._fingerprint import digest
from ._terms import fit
from ._types import Backend, Shape, Vector
from .domains import Domain
from .geometries import Entropy, Euclidean, Geometry, PNorm
from .penalties import Penalty
from .reference import subproblems
from .reference.maps import sets
from .reference.maps.base import ONE, TINY, ZERO, Map, compact
from .reference.maps.entrywise import Kinked, NegativeEntropy

# Entropy can never leave a zero, so zeros in x0 are raised to this share of the uniform value.
_LIFT = 1e-3


def pair(penalty: Any, domain: Any, geometry: Any, shape: Shape) -> Pairing:
    """Any of the three may be None."""
    if not isinstance(penalty, Penalty | None):
        raise TypeError(f"penalty must be one of csigm.penalties, such as L1(0.1), not {penalty!r}")
    if not isinstance(domain, Domain | None):
        raise TypeError(f"domain must be one of csigm.domains, such as Box(0, 1), not {domain!r}")
    if geometry is None:
        geometry = Euclidean()
    if isinstance(geometry, Entropy):
        return EntropyPairing(penalty, domain, geometry, shape)
    if isinstance(geometry, Euclidean):
        return EuclideanPairing(penalty, domain, geometry, shape)
    raise TypeError(f"geometry must be Euclidean(), Entropy() or PNorm(q) from csigm.geometries, not {geometry!r}")


class Pairing:
    """What csigm/_contracts.py asks for, and the description from which both backends build their subproblem."""

    euclidean = adaptable = False
    separable: Separable | None = None
    # The norm is ℓ_order, or √(xᵀHx) with H a flat diagonal of 1 or n entries or a dense matrix.
    order = 2.0
    H: Vector | None = None
    # The maps that the inner splitting method works with. There are none if the subproblem is solved directly.
    split: tuple[Map, ...] = ()
    # The name of the subproblem's class in both backends.
    solver: str

    def __init__(self, penalty: Penalty | None, domain: Domain | None, geometry: Geometry, shape: Shape) -> None:
        self.parties = {"penalty": penalty, "domain": domain, "geometry": geometry}
        self.shape, self.n = shape, math.prod(shape)
        self.penalty = Kinked(self.n) if penalty is None else penalty._bind(shape)
        self.domain = Kinked(self.n) if domain is None else domain._bind(shape)
        # A box round the points that are in the domain and have a finite penalty.
        self.lower = compact(np.maximum(self.penalty.lower, self.domain.lower))
        self.upper = compact(np.minimum(self.penalty.upper, self.domain.upper))

    @property
    def exact(self) -> bool:
        return not self.split

    def name(self, party: str) -> str:
        given = self.parties[party]
        return f"no {party}" if given is None else f"the {party} {type(given).__name__}"

    def start(self, x0: Vector | None) -> Vector:
        x = np.zeros(self.n) if x0 is None else x0
        if not isinstance(self.domain, Kinked):
            x = self.domain.prox(x, 0.0)
        return np.clip(x, self.lower, self.upper, out=x)

    def subproblem(self, centre: Vector, backend: Backend) -> Subproblem:
        if backend == "reference":
            return getattr(subproblems, self.solver)(self, centre)
        from ._native import prox_geometries

        return getattr(prox_geometries, self.solver)(self, centre)

    def reach(self, centre: Vector, diagonal: Vector | None) -> float:
        """`Subproblem.reach`, for both backends."""
        raise NotImplementedError

    def fingerprint(self) -> dict[str, str]:
        return {role: digest(party and party._identity()) for role, party in self.parties.items()}


class EuclideanPairing(Pairing):
    euclidean = True
    solver = "Diagonal"

    def __init__(self, penalty: Penalty | None, domain: Domain | None, geometry: Euclidean, shape: Shape) -> None:
        super().__init__(penalty, domain, geometry, shape)
        self.H = None if geometry.H is None else fit(geometry.H, shape, "Euclidean's H")
        # The exact maps for a multiple of the identity and for any diagonal.
        self.plain = exact_map(self.penalty, self.domain, scaled=False)
        self.scaled = exact_map(self.penalty, self.domain, scaled=True)
        self.adaptable = True
        if isinstance(self.plain, Kinked) and self.plain.elastic:
            metric = ONE if self.H is None else self.H
            self.separable = Separable(self.plain.right, self.plain.l2, self.lower, self.upper, metric)

    def reach(self, centre: Vector, diagonal: Vector | None) -> float:
        return self.domain.farthest(centre, ONE if diagonal is None else np.sqrt(diagonal), 2.0)


class EntropyPairing(Pairing):
    order = 1.0
    solver = "Entropic"

    def __init__(self, penalty: Penalty | None, domain: Domain | None, geometry: Entropy, shape: Shape) -> None:
        super().__init__(penalty, domain, geometry, shape)
        if not isinstance(self.domain, sets.Simplex):
            raise ValueError(f"the geometry Entropy needs the domain Simplex, but it was given {self.name('domain')}")
        self.layout, self.total = self.domain.layout, self.domain.total
        self.mass = self.domain.lines * self.total
        # On the simplex the penalty is Σ slope x + l2 x²/2 + entropy x ln x, up to a constant.
        self.slope = self.l2 = self.entropy = ZERO
        term = self.penalty
        if isinstance(term, NegativeEntropy):
            self.entropy = term.weight
        elif isinstance(term, Kinked) and (slope := term.slope_within(self.lower, self.upper)) is not None:
            self.slope, self.l2 = slope, term.l2
        else:
            raise ValueError(f"the geometry Entropy cannot be paired with {self.name('penalty')}")

    def start(self, x0: Vector | None) -> Vector:
        uniform = self.total / self.layout[1]
        x = np.full(self.n, uniform) if x0 is None else x0
        # Projecting a point that is off only by rounding would wipe out its smallest entries.
        if x.min() < 0 or not np.allclose(x.reshape(self.layout).sum(axis=1), self.total, rtol=1e-9, atol=0):
            x = self.domain.prox(x, 0.0)
        x = np.where(x < TINY, _LIFT * uniform, x).reshape(self.layout)
        return np.minimum(x * (self.total / x.sum(axis=1, keepdims=True)), self.total).reshape(-1)

    def reach(self, centre: Vector, diagonal: Vector | None) -> float:
        least = np.maximum(centre, TINY).reshape(self.layout).min(axis=1)
        return math.sqrt(max(2 * self.mass * self.total * np.sum(math.log(self.total) - np.log(least)), 0.0))
