"""How long each stage is, and how long its steps are."""

from __future__ import annotations

import math
from typing import NamedTuple

from .state import Saved

_GROWTH = 1.25  # of the stages' lengths
_SHORTEST = 8
_SEARCH_LENGTH = 2
_PAIRS, _WIDEST_SPACING = 8, 33  # a stage has at least this many pairs, and a long one spends 3% on them
_LEAST_MOMENTUM = 8.0
_FLOOR, _FLOOR_CALLS = 1.5, 256
_TARGET, _LOW_TARGET = 0.35, -0.1
_BATCH = 32


class Plan(NamedTuple):
    """The settings of `NoisyStage` that have these names."""

    length: int
    spacing: int
    batch: int
    stride: float
    momentum: float


class Pace(Saved):
    """Sets `rate`, the step of z for each call. x moves by rate/momentum, which is kept within `limit`.

    A search with very short stages finds the order of the rate. After it, the angle between the moves of successive
    stages steers it: they line up while x* is still far in some direction, and turn back once noise is all that is left.
    """

    saved = ("rate", "limit", "length", "calls", "searching", "setbacks")

    def __init__(self, p: float | None) -> None:
        self.p = p
        self.rate = 0.0  # until a gradient has been seen
        self.limit = math.inf
        self.length = float(_SEARCH_LENGTH)
        self.calls = 0
        self.searching = True
        self.setbacks = 0  # in a row

    def plan(self, most_momentum: float) -> Plan:
        length = int(self.length)
        if self.rate == 0:
            return Plan(length, length + 1, 1, 0.0, 1.0)
        if self.searching:
            return Plan(length, length, 1, self.rate, 1.0)
        if self.p is not None:
            most_momentum = min(most_momentum, ((self.calls + self.p) / self.p) ** (self.p - 1))
        momentum = min(max(self.rate / self.limit, _LEAST_MOMENTUM), most_momentum, length)
        stride = min(self.rate / momentum, self.limit)
        self.rate = stride * momentum
        # Calls are pooled while the steps stay short and many. That saves work, and lets workers share them.
        spacing = max(2, min(length // _PAIRS, _WIDEST_SPACING))
        room = min(self.limit / (2 * stride), length / (16 * momentum), _BATCH)
        return Plan(length, spacing, 2 ** int(math.log2(max(room, 1))), stride, momentum)

    def listen_longer(self) -> None:
        self.length *= 2

    def begin_search(self, rate: float) -> None:
        self.rate, self.length = rate, float(_SEARCH_LENGTH)

    def search(self, sharpness: float, promising: bool) -> None:
        """After a stage of the search that was kept. It is `promising` if longer steps may yet find curvature."""
        self.setbacks = 0
        if sharpness > 0:
            self.limit = 1 / (2 * sharpness)
            self.searching = 100 * self.rate < self.limit and promising
            self.rate = min(100 * self.rate, self.limit)
        elif promising:
            self.rate *= 10
        else:
            self.searching = False
        if not self.searching:
            self.length = float(_SHORTEST)

    def steer(self, alignment: float | None, sharpness: float, safe: bool, racing: bool) -> None:
        """After any other stage that was kept.

        `alignment` is the cosine between its move and the last, or None if either stood still. The scatter is `safe`
        while it is small beside the progress made, and the run is `racing` while the gradients shrink geometrically.
        """
        self.setbacks = 0
        self.calls += int(self.length)
        if sharpness > 0:
            self.limit = min(2 * self.limit, math.sqrt(min(self.limit, 1 / sharpness) / (2 * sharpness)), 1 / sharpness)
        else:
            self.limit *= _GROWTH
        if not racing:
            self.length *= _GROWTH
        if alignment is None:
            return
        # Noise that spreads along flat directions hides slow progress in others. While the steps are well within what
        # the curvature allows, too long a step costs less than too short a one, so only a clear turn shortens it.
        timid = safe and self.rate < _FLOOR * self.limit * (1 + self.calls / _FLOOR_CALLS) ** -0.25
        self.rate *= max(0.8, math.exp(alignment - (_LOW_TARGET if timid else _TARGET)))
        if alignment > 0.95 and 16 * self.rate < self.limit:
            self.rate *= 4

    def back_off(self, sharpness: float) -> None:
        """After a stage that was thrown away."""
        self.setbacks += 1
        if self.searching:
            self.rate = min(self.rate / 4**self.setbacks, 1 / (2 * sharpness) if sharpness > 0 else math.inf)
            self.searching, self.length = False, float(_SHORTEST)
            self.limit = self.rate
            return
        stride = min(self.rate / _LEAST_MOMENTUM, self.limit)
        self.limit = min(2 * stride, self.limit / 2)
        self.rate /= 2 ** min(self.setbacks, 4)
