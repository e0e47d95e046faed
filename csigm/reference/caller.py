"""Calls the oracle, checks and counts its replies, and averages batches."""

from __future__ import annotations

import math
import time

import numpy as np

from .._checks import place
from .._errors import BadReply, OutOfTime
from .._types import KeyedFunction, Shape, Vector
from .draws import call_key


class Caller:
    def __init__(self, function: KeyedFunction, shape: Shape, seed: int) -> None:
        self.function, self.shape, self.seed = function, shape, seed
        self.nfev = 0
        self.deadline = math.inf  # on time.monotonic's clock
        # nfev before the batch in progress, or -1 between batches. A batch that raises leaves it set.
        self.open_batch = -1

    def mean(self, x: Vector, first: int, batch: int = 1, trial: bool = False) -> tuple[float, Vector]:
        """Replies are added in the order of their keys, so the sum is the same whoever computes them."""
        self.open_batch = self.nfev
        value, gradient = self.checked_reply(x, first, trial)
        for counter in range(first + 1, first + batch):
            if time.monotonic() > self.deadline:
                raise OutOfTime
            more_value, more_gradient = self.checked_reply(x, counter, trial)
            value += more_value
            if value < math.inf:
                gradient = gradient + more_gradient
        self.open_batch = -1
        return value / batch, gradient / batch

    def checked_reply(self, x: Vector, counter: int, trial: bool) -> tuple[float, Vector]:
        self.nfev += 1
        value, gradient = self.function(x, call_key(self.seed, counter))
        check_reply(value, gradient, self.shape, trial)
        return value, gradient

    def close(self) -> None:
        """Release any threads or workers."""


def check_reply(value: float, gradient: Vector, shape: Shape, trial: bool) -> None:
    if trial and value == math.inf:
        return
    if not math.isfinite(value):
        entry, found = "the value", value
    elif not np.isfinite(gradient).all():
        first = int(np.argmin(np.isfinite(gradient)))
        entry, found = place("gradient", first, shape), gradient[first]
    else:
        return
    raise BadReply(f"gave a reply that is not finite: {entry} is {'NaN' if math.isnan(found) else found}")
