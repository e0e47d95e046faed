"""How often `likely_gap` holds and how loose it is: at the end of a budget, and where `target` stops on it."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

import csigm

from .common.noisy_kinds import KINDS
from .common.noisy_problems import Noisy
from .common.tables import print_figure, print_table, wanted

CALLS, RUNS = 5000, 200
# The target is this many times the median bound after CALLS calls, and a run may take so many calls to meet it.
SLACK, MOST_CALLS = 2.0, 100_000
# It is at most this share of the gap at the start, or no calls would be needed.
MOST_SHARE = 0.1
# Watching every step is slow, so only so many runs are watched for the call at which the real gap meets the target.
WATCHED = 20


def solve(problem: Noisy, seed: int, **options: Any) -> OptimizeResult:
    return csigm.minimize(
        csigm.Oracle(problem.fun, stochastic=True), problem.x0, seed=seed, **problem.options | options
    )


def gap(problem: Noisy, x: np.ndarray) -> float:
    return problem.truth(x) - problem.optimum


def calls_needed(problem: Noisy, seed: int, target: float) -> int:
    def stop_if_there(state: OptimizeResult) -> None:
        if gap(problem, state.x) <= target:
            needed.append(state.nfev)
            raise StopIteration

    needed: list[int] = []
    solve(problem, seed, max_calls=MOST_CALLS, callback=stop_if_there)
    return needed[0] if needed else MOST_CALLS


def row(name: str) -> Sequence[object]:
    """A run that gives no bound, or does not meet its target, counts against the bound."""
    make, smooth = KINDS[name]
    problem = make()
    spent = [solve(problem, seed, max_calls=CALLS) for seed in range(RUNS)]
    gaps = np.array([gap(problem, result.x) for result in spent])
    bounds = np.array([result.likely_gap for result in spent], float)
    honest = [abs(result.fun - problem.truth(result.x)) <= 2 * result.fun_error + 1e-12 for result in spent]

    target = min(SLACK * float(np.nanmedian(bounds)), MOST_SHARE * problem.initial_gap)
    stopped = [solve(problem, RUNS + seed, max_calls=MOST_CALLS, target=target) for seed in range(RUNS)]
    right = [result.success and gap(problem, result.x) <= result.likely_gap for result in stopped]
    waits = [stopped[seed].nfev / calls_needed(problem, RUNS + seed, target) for seed in range(WATCHED)]
    looseness = np.nanmedian(bounds) / np.median(gaps)
    missing = int(np.isnan(bounds).sum())
    return name, np.mean(bounds >= gaps), looseness, np.mean(right), np.median(waits), smooth, missing, np.mean(honest)


def main(data: Path | None, only: Sequence[str] = ()) -> None:
    header = ["problem", "holds", "bound / gap", "holds at a target", "calls / needed"]
    header += ["_smooth", "_no bound", "_fun within two errors"]
    rows = print_table(f"likely_gap in {RUNS} runs", header, (row(name) for name in KINDS if wanted(name, only)))
    smooth, others = ([row for row in rows if row["_smooth"] == flag] for flag in (True, False))
    if rows:
        print_figure("share of runs in which it holds, least", min(row["holds"] for row in rows), at_least=0.93)
        print_figure("the same at a target", min(row["holds at a target"] for row in rows), at_least=0.93)
    if smooth:
        print_figure("bound over gap, worst smooth problem", max(row["bound / gap"] for row in smooth), at_most=10)
        print_figure("calls over those needed, worst smooth", max(row["calls / needed"] for row in smooth), at_most=20)
    if others:
        print_figure("bound over gap, worst other problem", max(row["bound / gap"] for row in others), at_most=30)
