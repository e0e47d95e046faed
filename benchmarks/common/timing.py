"""Timing on a machine whose speed drifts."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from statistics import median


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def best_times(actions: Mapping[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """Each action's shortest time. They take turns, so that a slow spell falls on all of them."""
    best = dict.fromkeys(actions, math.inf)
    for _ in range(rounds):
        for name, action in actions.items():
            best[name] = min(best[name], seconds(action))
    return best


def paired_times(one: Callable[[], object], other: Callable[[], object], rounds: int) -> tuple[float, float, float]:
    """Both median times, and the median of one's over the other's in each round. For ratios that are close to 1."""
    pairs = [(seconds(one), seconds(other)) for _ in range(rounds)]
    return median(a for a, _ in pairs), median(b for _, b in pairs), median(a / b for a, b in pairs)
