"""Users' oracles as functions of (x, key)."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from .._checks import numeric_array
from .._errors import BadReply
from .._types import Shape, Vector
from .draws import word


class KeySeed(ISpawnableSeedSequence):
    """Makes `rng.spawn` depend on the key alone, as the stream does."""

    def __init__(self) -> None:
        self.key_and_children = np.zeros(2, np.uint64)

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        return np.random.SeedSequence(int(self.key_and_children[0])).generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> Any:
        key, children = map(int, self.key_and_children)
        self.key_and_children[1] = children + n_children
        return np.random.SeedSequence(key, n_children_spawned=children).spawn(n_children)


class KeyedGenerator:
    """One Generator, reset for each call, which is far cheaper than making a new one."""

    def __init__(self) -> None:
        self.seed = KeySeed()
        self.rng = np.random.Generator(np.random.SFC64(self.seed))  # type: ignore[arg-type]

    def at(self, key: int) -> np.random.Generator:
        self.seed.key_and_children[:] = np.array([key, 0], np.uint64)
        words = np.array([word(key, draw) for draw in range(4)], np.uint64)
        self.rng.bit_generator.state = {
            "bit_generator": "SFC64",
            "state": {"state": words},
            "has_uint32": 0,
            "uinteger": 0,
        }
        return self.rng


class PythonFunction:
    def __init__(self, fun: Callable[..., Any], shape: Shape, stochastic: bool) -> None:
        self.fun, self.shape = fun, shape
        self.generator = KeyedGenerator() if stochastic else None

    def __call__(self, x: Vector, key: int) -> tuple[float, Vector]:
        point = x.reshape(self.shape).copy()
        return unpack(self.fun(point, self.generator.at(key)) if self.generator else self.fun(point), self.shape)


class CFunction:
    def __init__(self, address: int, user_data: int) -> None:
        pointer = ctypes.c_void_p
        prototype = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int64, pointer, pointer, pointer, ctypes.c_uint64, pointer)
        self.function, self.user_data = prototype(address), user_data

    def __call__(self, x: Vector, key: int) -> tuple[float, Vector]:
        point, value, gradient = x.copy(), np.full(1, np.nan), np.full(x.size, np.nan)
        code = self.function(x.size, point.ctypes.data, value.ctypes.data, gradient.ctypes.data, key, self.user_data)
        if code != 1:
            raise failure(code)
        return float(value[0]), gradient


def failure(code: int) -> BadReply:
    hint = "; a Numba or cffi callback returns 0 when it raises" if code == 0 else ""
    return BadReply(f"failed: it returned {code}, and CSIGM_OK is 1{hint}")


def unpack(reply: Any, shape: Shape) -> tuple[float, Vector]:
    """A Python oracle's reply as a float and a new flat array."""
    if not isinstance(reply, tuple | list) or len(reply) != 2:
        size = f" of length {len(reply)}" if isinstance(reply, tuple | list) else ""
        raise BadReply(f"returned a {type(reply).__name__}{size}, not the pair (value, gradient)")
    try:
        values = numeric_array(reply[0], "value")
        if values.size != 1:
            raise ValueError(f"value has shape {values.shape}, and must be one number")
        value = float(values.item())
        if value == np.inf:  # outside f's domain there is no gradient to give
            return value, np.full(shape, np.nan).ravel()
        gradient = numeric_array(reply[1], "gradient")
    except (TypeError, ValueError) as error:
        raise BadReply(f"gave a malformed reply: {error}") from None
    if not same_layout(gradient.shape, shape):
        raise BadReply(f"gave a gradient of shape {gradient.shape}, but x has shape {shape}")
    return value, np.array(gradient, np.float64, order="C").ravel()


def same_layout(given: Shape, shape: Shape) -> bool:
    """Whether an array is one of `shape`, perhaps flattened or with axes of length 1 added or dropped."""
    lengths = [length for length in given if length != 1]
    return lengths in ([length for length in shape if length != 1], [int(np.prod(shape))])
