"""Keys, and the random draws of csigm.h."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._types import Vector


def bits(key: ArrayLike, draw: ArrayLike) -> NDArray[np.uint64]:
    u = np.uint64
    with np.errstate(over="ignore"):
        z = np.asarray(key, u) + (np.asarray(draw, u) + u(1)) * u(0x9E3779B97F4A7C15)
        z = (z ^ (z >> u(30))) * u(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> u(27))) * u(0x94D049BB133111EB)
    return z ^ (z >> u(31))


def uniform(key: ArrayLike, draw: ArrayLike) -> Vector:
    return (bits(key, draw) >> np.uint64(11)).astype(np.float64) * 2.0**-53


def index(key: ArrayLike, draw: ArrayLike, count: int) -> NDArray[np.int64]:
    return (uniform(key, draw) * count).astype(np.int64)


def normal(key: ArrayLike, draw: ArrayLike) -> Vector:
    pair = bits(key, draw)
    return np.sqrt(-2 * np.log(1 - uniform(pair, 0))) * np.cos(2 * np.pi * uniform(pair, 1))


def word(key: int, draw: int) -> int:
    """`bits` for one draw, on Python integers, which is ten times quicker."""
    mask = 2**64 - 1
    z = (key + (draw + 1) * 0x9E3779B97F4A7C15) & mask
    z = ((z ^ (z >> 30)) * 0xBF58476D1CE4E5B9) & mask
    z = ((z ^ (z >> 27)) * 0x94D049BB133111EB) & mask
    return z ^ (z >> 31)


def call_key(seed: int, counter: int) -> int:
    """The seed is mixed first, so that no two seeds give shifted copies of one sequence in practice."""
    return word(word(seed, 0), counter)
