"""The supervisor's tasks and its state."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..reference.minimize.method import BENT
from .verdicts import Verdict

# Tasks of the supervisor's own, numbered after the method's codes.
AUDIT, REPEAT, GATHER, NEWTON, LISTEN, LISTEN_AGAIN, DITHER, ENDED = range(BENT + 1, BENT + 9)
NEEDS_A_CALL = (BENT, AUDIT, REPEAT, GATHER, NEWTON, LISTEN, LISTEN_AGAIN, DITHER)
# These repeat for long enough that the driver must get its turn in between.
LONG_TASKS = (NEWTON, DITHER)

SHORTEST_WINDOW = 20


@dataclass
class Agenda:
    """The supervisor's whole state. Times are counts of calls."""

    task: int = 0
    next_task: int = 0  # after REPEAT, or a round of NEWTON that takes no step
    verdict: int = Verdict.NONE
    repeated: bool = False  # whether the oracle has been seen to repeat itself
    window_start: int = 0
    window_end: int = SHORTEST_WINDOW
    certify_at: int = 1
    rescale_at: int = 8
    judge_at: int = 0  # when to look first at a new metric
    plain_L: float = math.inf  # the last L in the metric as given, if the present one was learnt
    compare_at: int = 8  # when to compare the learnt metric with the plain one, for quasi-Newton steps
    share_at: int = 128
    rough_at: int = 100
    gather_at: int = 0
    newton_at: int = 0
    newton_began: int = 0
    listen_at: int = 0
    patient_until: int = 0  # once the stopping test is met, the run goes on to here, or to the strict test
    first_excess: float = 0.0  # when it was met
    least_excess: float = math.inf
    rate: float = 0.0  # the gain per call in the last window of ordinary steps
    rough: bool = False  # whether the stage in progress is for a function that is not smooth, or not exact
    slack: float = 1e-3  # for such a stage, as a share of the decrease
    lower_bound: float = -math.inf  # on φ*
