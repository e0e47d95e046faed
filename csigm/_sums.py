"""Sums of powers over up to 10^18 terms, to rounding and in constant time."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

# Terms added one by one. Beyond them both series below gain a factor of 64 with each order.
_HEAD = 64
_BINOMIAL_ORDERS = 8


def power_sum(last: int, shift: float, power: float, next_power: float = 0.0) -> float:
    """Σ (i + shift)^power (i + shift + 1)^next_power over i = 0, ..., last, for shift ≥ 1 and powers in [−2, 2]."""
    head = _head(shift, power, next_power)
    if last < _HEAD:
        return head[last]
    # With t = i + shift, a term is t^(power + next_power) (1 + 1/t)^next_power: expand the second factor.
    total, binomial = head[-1], 1.0
    for order in range(_BINOMIAL_ORDERS):
        total += binomial * _euler_maclaurin(_HEAD + shift, last + shift, power + next_power - order)
        binomial *= (next_power - order) / (order + 1)
        if binomial == 0:
            break
    return total


@lru_cache(maxsize=64)
def _head(shift: float, power: float, next_power: float) -> list[float]:
    t = np.arange(_HEAD) + shift
    return np.cumsum(t**power * (t + 1) ** next_power).tolist()


def _euler_maclaurin(low: float, high: float, power: float) -> float:
    """Σ t^power over t = low, low + 1, ..., high."""
    first, last, rise = low**power, high**power, power + 1
    if rise == 0:
        integral = math.log(high / low)
    elif abs(rise) < 0.25:  # the plain difference would cancel
        integral = first * low * math.expm1(rise * math.log(high / low)) / rise
    else:
        integral = (last * high - first * low) / rise
    third = power * (power - 1) * (power - 2)
    fifth = third * (power - 3) * (power - 4)
    return (
        integral
        + (first + last) / 2
        + power * (last / high - first / low) / 12
        - third * (last / high**3 - first / low**3) / 720
        + fifth * (last / high**5 - first / low**5) / 30240
    )
