"""How long each stage is, and how long its steps are. The thresholds were chosen by measurement."""

from __future__ import annotations

import math
from typing import NamedTuple

from .evidence import Evidence
from .part import Part

# The stages' lengths: in the search, at the least after it, and their growth.
SEARCH_LENGTH, SHORTEST, GROWTH = 2, 8, 1.25
# A stage has at least so many pairs, and a long one spends 3% on them.
PAIRS, WIDEST_SPACING = 8, 33
# x takes steps at least this many times shorter than z's, which keeps its scatter small.
LEAST_MOMENTUM = 8.0
# A step pools at most so many calls, and a stage keeps at least so many steps for each unit of momentum.
MOST_BATCH, LEAST_STEPS = 32, 16
# The search lengthens the steps by the first factor. A stage with steps over the second times 1/L has overshot.
SEARCH_FACTOR, OVERSHOOT = 10.0, 4.0
# Replies are rare if it takes more calls than this to get one that counts. The search waits for one up to this length.
RARE, LONGEST_SEARCH = 1.5, 64
# The limit is of no use beyond this multiple of the rate, and grows by at most the second number in a stage.
IDLE_LIMIT, LIMIT_GROWTH = 1e3, 8.0
# A kink or a steep direction shows in few pairs. So after a sighting the limit grows by only the first factor, and the
# logarithm of that factor recovers by the second in each stage.
CAUTION, RECOVERY = 1.1, 1.3
# The cosines between moves at which the rate stays as it is. A random walk shows about 0.4, and mere scatter −0.5.
LOW_TARGET, TARGET, HIGH_TARGET = -0.3, 0.35, 0.75
# A stage that is kept shortens the steps by at most this factor.
LEAST_FACTOR = 0.65
# The rate is timid under this multiple of the limit, and the scatter too large over this share of the progress. Both
# fall with the run's age, which is counted in units of so many calls. An e-fold of scatter adds the last to the target.
FLOOR, SCATTER, YOUTH, WARINESS = 1.5, 0.1, 256, 0.2
# Scatter counts only if noise alone would carry x so many horizons away.
HORIZONS = 1.5
# Moves with this cosine run straight downhill, and the steps then grow by the second number at once.
DOWNHILL, RUSH = 0.8, 4.0
# While a stage shrinks the gradients' squares by this factor, the error falls geometrically and it need not grow.
RACING = 0.4


class Plan(NamedTuple):
    """The settings of `NoisyStage` that have these names."""

    length: int
    spacing: int
    batch: int
    stride: float
    momentum: float


class Signs(NamedTuple):
    """What the other parts know after a stage that was kept."""

    alignment: float | None  # the cosine between its move and the last, or None if either stood still
    steady: bool  # they went the same way
    still: bool  # it moved by no more than rounding
    lasting: float  # the share of its spread that averaging does not remove
    progress: float
    horizon: float  # a distance that it does no harm to travel blindly
    energy: float  # the mean ‖G‖² of late
    noise: float  # the part of that which is noise
    shrinkage: float  # of the energy, over the stage
    blind: bool  # both calls of a pair seldom count
    blurred: bool  # the oracle's error may hide the curvature from the pairs


class Pace(Part):
    """Sets `rate`, the step of z for each call. x moves by rate/momentum, which is kept within `limit`.

    A search with very short stages finds the order of the rate. After it, the angle between the moves of successive
    stages steers it: they line up while x* is still far in some direction, and turn back once only noise is left.
    """

    SECTION = "noisy pace"
    STATE = ("rate", "limit", "boldness", "length", "calls", "searching", "setbacks")

    def __init__(self, p: float | None) -> None:
        self.p = p
        self.rate = 0.0  # until a gradient has been seen
        self.limit = math.inf
        self.boldness = LIMIT_GROWTH  # the most that the limit may grow by in the next stage
        self.length = float(SEARCH_LENGTH)
        self.calls = 0  # in the stages that were kept, since the search
        self.searching = True
        self.setbacks = 0  # in a row

    def plan(self, most_rate: float, most_momentum: float, rarity: float) -> Plan:
        """Where only one reply in `rarity` counts, the shortest stages are that many times as long."""
        self.rate = min(self.rate, most_rate)
        if self.rate == 0:
            return Plan(int(self.length), int(self.length) + 1, 1, 0.0, 1.0)
        if self.searching:
            return Plan(int(self.length * rarity), 2, 1, self.rate, 1.0)
        self.length = max(self.length, SHORTEST * rarity)
        length = int(self.length)
        if self.p is not None:
            most_momentum = min(most_momentum, ((self.calls + self.p) / self.p) ** (self.p - 1))
        momentum = min(max(self.rate / self.limit, min(LEAST_MOMENTUM, length / 4)), most_momentum, float(length))
        stride = min(self.rate / momentum, self.limit)
        self.rate = stride * momentum
        # Calls are pooled while the steps stay short and many. That saves work, and lets workers share them.
        spacing = max(2, min(int(length / (PAIRS * rarity)), WIDEST_SPACING))
        room = min(self.limit / (2 * stride), length / (LEAST_STEPS * momentum * rarity), MOST_BATCH)
        return Plan(length, spacing, 2 ** int(math.log2(max(room, 1))), stride, momentum)

    @property
    def hindered(self) -> bool:
        """Whether some direction asks for far longer steps than the steepest allows."""
        return not self.searching and self.rate > LEAST_MOMENTUM * self.limit

    def count(self, calls: int) -> None:
        self.calls += calls

    def rescale(self, sharpness: float) -> None:
        """After a change of metric."""
        self.limit = 1 / (2 * sharpness)
        self.rate = FLOOR * self.limit

    def look_longer(self) -> None:
        self.length *= 2

    def begin_search(self, rate: float) -> None:
        self.rate, self.length = rate, float(SEARCH_LENGTH)

    def must_repeat(self, evidence: Evidence | None, rarity: float) -> bool:
        """Whether a stage of the search must be made again, because none of its pairs drew one of the rare replies."""
        blank = evidence is not None and evidence.tally.value_change == evidence.tally.gradient_change == 0
        return blank and self.searching and rarity > RARE and self.length < LONGEST_SEARCH

    def overshot(self, sharpness: float) -> bool:
        return self.searching and self.rate * sharpness > OVERSHOOT

    def search(self, evidence: Evidence, signs: Signs) -> None:
        """After a stage of the search that was kept. Steps go beyond the horizon only if they keep going one way."""
        near = SEARCH_FACTOR * self.rate * math.sqrt(signs.energy) < signs.horizon
        straight = evidence.bend.mean <= abs(evidence.rise.mean) / 2
        promising = not (signs.still or signs.blind) and straight and (near or signs.steady)
        self.setbacks = 0
        self.limit = 1 / (2 * evidence.sharpness) if evidence.sharpness > 0 else math.inf
        self.searching = promising and SEARCH_FACTOR * self.rate < self.limit
        self.rate = min((SEARCH_FACTOR if promising else 1) * self.rate, self.limit)
        self.limit = min(self.limit, RUSH * self.rate)
        self.length = float(SEARCH_LENGTH if self.searching else SHORTEST)

    def steer(self, evidence: Evidence, signs: Signs) -> None:
        """After any other stage that was kept."""
        self.setbacks = 0
        self.count(int(self.length))
        hidden = evidence.sharpness == 0 and (signs.blurred or evidence.tally.energy == 0)
        self.follow(None if hidden else evidence.sharpness)
        alignment, scatter = signs.alignment, self.scatter(evidence, signs)
        downhill = alignment is not None and alignment > DOWNHILL and evidence.rise.high < 0 and scatter < SCATTER
        if downhill and RUSH * self.rate < self.limit:
            self.rate *= RUSH
            return
        if alignment is not None:
            self.rate *= max(LEAST_FACTOR, math.exp(alignment - self.target(scatter)))
        if signs.shrinkage >= RACING:
            self.length *= GROWTH

    def scatter(self, evidence: Evidence, signs: Signs) -> float:
        """What lasts of it, as a share of the progress. While none is sure, it counts as large."""
        sliding = signs.steady and evidence.spread == 0  # down a plane, where scatter costs nothing
        if sliding or self.rate * math.sqrt(signs.noise * self.calls) <= HORIZONS * signs.horizon:
            return 0.0
        return signs.lasting * min(evidence.spread / signs.progress if signs.progress > 0 else math.inf, 1 / SCATTER)

    def follow(self, sharpness: float | None) -> None:
        """Move the limit halfway, on a log scale, to 1/(2L), and never beyond 1/L. L is None if it could not show."""
        if sharpness is None:
            limit = GROWTH * self.limit
        else:
            measured = 1 / sharpness if sharpness > 0 else math.inf
            limit = min(self.boldness * self.limit, math.sqrt(self.limit) * math.sqrt(measured / 2), measured)
            self.boldness = CAUTION if limit < self.limit / 2 else min(LIMIT_GROWTH, self.boldness**RECOVERY)
        self.limit = min(limit, IDLE_LIMIT * self.rate)

    def target(self, scatter: float) -> float:
        """The alignment at which the rate stays as it is."""
        age = 1 + self.calls / YOUTH
        # Noise that spreads along flat directions hides slow progress in others. While the steps are well within what
        # the curvature allows, too long a step costs less than too short a one, so only a clear turn shortens it.
        timid = self.rate < FLOOR * self.limit * age**-0.25
        # The scatter has to fall, as 1/√calls in the theorem.
        wary = WARINESS * math.log(scatter * math.sqrt(age) / SCATTER) if scatter > 0 else -math.inf
        return max(LOW_TARGET if timid else TARGET, min(wary, HIGH_TARGET))

    def back_off(self, sharpness: float) -> None:
        """After a stage that was thrown away. Each in a row shortens the steps more, up to the fourth."""
        self.setbacks += 1
        shortening = 2 ** min(self.setbacks, 4)
        if self.searching:
            self.rate = min(self.rate / shortening**2, 1 / (2 * sharpness) if sharpness > 0 else math.inf)
        else:
            self.limit = min(2 * self.rate / LEAST_MOMENTUM, self.limit / 2)
            self.rate, self.boldness = self.rate / shortening, CAUTION
