"""Finds an exact prox map for a penalty within a domain, where there is one."""

from __future__ import annotations

from .reference.maps import sets
from .reference.maps.base import NO_UPPER, ONE, ZERO, Map
from .reference.maps.combined import BallSearch, Chain, Folded, L1BallSearch, LinearSearch
from .reference.maps.entrywise import Kinked, is_nothing


def exact_map(penalty: Map, domain: Map, scaled: bool) -> Map | None:
    """The map of the two together, for any diagonal metric if `scaled`, else for the identity."""
    if is_nothing(domain):
        return _alone(penalty, scaled)
    if is_nothing(penalty):
        return _alone(domain, scaled)
    for rule in (_in_box, _folded, _chained, _searched):
        if (found := rule(penalty, domain, scaled)) is not None:
            return found
    return None


def _alone(term: Map, scaled: bool) -> Map | None:
    if not scaled or term.takes_metric:
        return term
    if isinstance(term, sets.Ball):
        return BallSearch(Kinked(term.n), term.radius, term.centre)
    return None


def _in_box(penalty: Map, domain: Map, scaled: bool) -> Map | None:
    if not isinstance(domain, Kinked) or (scaled and not penalty.takes_metric):
        return None
    return penalty.boxed(domain.lower, domain.upper)


def _folded(penalty: Map, domain: Map, scaled: bool) -> Map | None:
    if not isinstance(penalty, Kinked) or (slope := penalty.slope_within(domain.lower, domain.upper)) is None:
        return None
    inner = _alone(domain, scaled or penalty.l2.size > 1)
    return None if inner is None else Folded(inner, slope, penalty.l2)


def _chained(penalty: Map, domain: Map, scaled: bool) -> Map | None:
    # Scaling a point leaves a homogeneous penalty's subgradients as they are.
    if not scaled and isinstance(domain, sets.Ball) and penalty.homogeneous and not domain.centre.any():
        return Chain(penalty, domain)
    return None


def _searched(penalty: Map, domain: Map, scaled: bool) -> Map | None:
    """Domains with one constraint beside a box, whose multiplier can be searched for."""
    if isinstance(domain, sets.Simplex) and domain.lines == 1:
        domain = sets.CappedSimplex(domain.n, ZERO, NO_UPPER, domain.total)
    if isinstance(domain, sets.CappedSimplex):
        inner = exact_map(penalty, domain.inner, scaled)
        return None if inner is None else LinearSearch(inner, ONE, domain.offset, equality=True)
    if (inner := _alone(penalty, scaled)) is None:
        return None
    if isinstance(domain, sets.Plane):
        return LinearSearch(inner, domain.normal, domain.offset, domain.equality)
    if isinstance(domain, sets.Ball):
        return BallSearch(inner, domain.radius, domain.centre)
    if isinstance(domain, sets.L1Ball) and (inner.absolute or inner.entrywise):
        return L1BallSearch(inner, domain.radius)
    return None
