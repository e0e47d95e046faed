"""The codes, limits and arrays that a noisy stage shares with its twin and with the code that steers it."""

from __future__ import annotations

from typing import NamedTuple

from .types import Vector

# What `step` returns.
STAGE_DONE, OUT_OF_CALLS, BLEW_UP, INFINITE_AT_X, INFINITE_AT_ANCHOR = range(1, 6)
# What `step` does next. Each phase makes one request, so an exception loses nothing that was already had.
SAMPLE, ANCHOR, REPEAT = range(3)

# A squared gradient this many times the usual one ends the stage before it can overflow.
BLOW_UP = 1e4
# An entry this many times its coordinate's scale shows that the scale was wrong.
SURPRISE = 8.0

COUNTS = ("nit", "next_key", "phase", "taken", "length", "spacing", "batch", "repeats_left", "midways_left")
NUMBERS = (
    "stride", "momentum", "A", "weight", "penalty_weight", "value", "value_total",
    "anchor_penalty", "exact_value", "usual_energy", "unit", "gain", "level",
)  # fmt: skip
FLAGS = ("adapting", "reducing", "clipping")


class Vectors(NamedTuple):
    """The arrays that a stage works on, in place."""

    x: Vector
    y: Vector
    z: Vector
    S: Vector
    centre: Vector
    anchor: Vector  # the answer when the stage began
    x_total: Vector  # Σ α x
    gradient: Vector  # at x
    anchor_gradient: Vector  # for the same key
    exact_gradient: Vector  # at the anchor, if `reducing`
    expected: Vector  # the mean gradient of late, from which a reply's deviation is measured
    last_gradient: Vector
    magnitudes: Vector  # Σ |G|
    squares: Vector  # Σ G²
    jitter: Vector  # Σ (G − the G before it)²/2, the part of the squares that is noise
    scales: Vector  # of each coordinate, relative to the typical one
    stiffness: Vector  # H², up to a factor
    metric: Vector  # H


class Tally(NamedTuple):
    """Sums over pairs of calls with one key, at x and at the anchor. Δ is the first less the second."""

    pairs: float
    bend: float  # ⟨ΔG, Δx⟩
    bend_squared: float
    gradient_change: float  # ‖ΔG‖²
    distance: float  # ‖Δx‖²
    value_change: float  # |ΔF|
    rise: float  # ΔF + Δh
    rise_squared: float
    trapezoid: float  # the same, with ΔF taken from the two gradients
    trapezoid_squared: float
    cut: float  # how far the linear model from x lies under F at the anchor
    scatter: float  # ⟨Δx, z − anchor⟩ in the metric
    energy: float  # ‖G(x)‖²
    anchor_energy: float
    repeats: float  # calls made twice at the anchor
    mismatch: float  # ‖ΔG‖² between those
    # Over the pairs whose key was used midway too. D is G there less the mean of the pair's: 0 on a quadratic, and
    # ±ΔG/2 across a kink.
    midway_bend: float  # |bend|
    defect: float  # |⟨D, Δx⟩|
    midway_change: float  # ‖ΔG‖²
    defect_energy: float  # ‖D‖²


class Tails(NamedTuple):
    """Sums over all steps, clipped or not. d is a reply's deviation, scaled to that of a single call."""

    energy: float  # ‖d‖², once for each call
    kept_energy: float  # the same after clipping
    excess_energy: float  # ‖the step's term in `excess`‖²
    fourth: float  # the square of the step's term in energy / level²
    logs: float  # ln ‖d‖
    deviations: float  # the number of steps that have any
    bend: float  # ⟨ΔG, Δx⟩, over the pairs
    kept_bend: float  # the same with each gradient clipped


class Sums(NamedTuple):
    """The arrays that a stage adds to, and that are cleared for the next."""

    tally: Vector  # in the order of Tally
    tails: Vector  # in the order of Tails
    sketch: Vector  # each row is Σ ±α d, as clipped, over its share of the steps, and so a sample of the noise in S
    excess: Vector  # each row is Σ α (the part of d that is beyond `level`), over the same steps
