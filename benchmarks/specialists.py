"""`minimize` with a built-in loss beside the fastest specialised solver, from arrays to an error of 1e-6."""

from __future__ import annotations

import math
import statistics
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

import csigm
from csigm.losses import LeastSquares, Logistic
from csigm.penalties import L1, SquaredL2

from ._specialist_peers import HAS_CYANURE, Solver, laid_out, peers_for
from .common import problems as catalogue
from .common.problems import Problem
from .common.tables import print_table, verdict, wanted
from .common.timing import best_times, seconds

ERROR = 1e-6
# A peer is given up once a fit that is still too rough takes this many times the best peer's time.
PATIENCE = 1.5
# rows, columns, and the correlation between neighbouring columns
DENSE_SHAPES = {"tall": (50_000, 100, 0.7), "square": (3_000, 1_500, 0.5), "wide": (300, 20_000, 0.5)}
HEADER = ["problem", "fastest peer", "peer, ms", "csigm, ms", "ratio", "other layout, ms", "default tol, ms"]


class Tuned(NamedTuple):
    name: str
    seconds: float
    fit: Callable[[], object]


def fit(problem: Problem, A: Any, tol: float | None) -> Any:
    loss = (LeastSquares if problem.loss == "squared" else Logistic)(A, problem.b)
    return csigm.minimize(loss, penalty=L1(problem.l1) if problem.l1 else SquaredL2(problem.l2), tol=tol)


def loosest(problem: Problem, solver: Solver, limit: float = math.inf) -> Tuned | None:
    """At the loosest sufficient tolerance, to half a decade; None if none is within the time limit."""
    A = laid_out(problem.A, solver.by_columns)

    def attempt(exponent: float) -> tuple[float, Tuned]:
        action, start = partial(solver.solve, A, 10.0**-exponent), time.perf_counter()
        x = action()
        tuned = Tuned(solver.name, time.perf_counter() - start, action)
        return problem.error(x), tuned

    too_loose, exponent = -0.5, 0.0
    while (found := attempt(exponent))[0] > ERROR:
        error, tuned = found
        # A fit that is far off has much still to do. skglm gets a second try, since it compiles in the first.
        allowed = limit * (0.5 if error > 1e-3 else 1) + 0.01
        if exponent > 13 or (tuned.seconds > allowed and (tuned.name != "skglm" or seconds(tuned.fit) > allowed)):
            return None
        too_loose, exponent = exponent, exponent + (2 if error > 1e-3 else 1)
    while (exponent := exponent - 0.5) > too_loose and (looser := attempt(exponent))[0] <= ERROR:
        found = looser
    return found[1]._replace(seconds=min(found[1].seconds, seconds(found[1].fit)))


def contenders(problem: Problem) -> list[Tuned]:
    """The peers that come near the fastest."""
    found: list[Tuned] = []
    for solver in peers_for(problem):
        tuned = loosest(problem, solver, PATIENCE * min((peer.seconds for peer in found), default=math.inf))
        found += [] if tuned is None else [tuned]
    return [peer for peer in found if peer.seconds <= 2 * min(other.seconds for other in found)]


def compare(problem: Problem, peers: list[Tuned]) -> list[Any]:
    actions = {peer.name: peer.fit for peer in peers}
    for name, by_columns in {"rows": False, "columns": True}.items():
        ours = loosest(problem, Solver(name, by_columns, lambda A, tol: fit(problem, A, tol).x))
        assert ours is not None, f"csigm does not solve {problem.name}"
        actions[name] = ours.fit
    actions["default"] = partial(fit, problem, problem.A, None)
    times: dict[str, float] = {}
    for name, action in actions.items():
        # Each has its turns to itself, after the threads of the one before have stopped spinning.
        time.sleep(0.1)
        times |= best_times({name: action}, rounds=max(2, min(25, int(0.3 / seconds(action)))))
    best = min(peers, key=lambda peer: times[peer.name]).name
    faster, slower = sorted([times["rows"], times["columns"]])
    milliseconds = [1e3 * value for value in (times[best], faster, slower, times["default"])]
    return [problem.name, best, *milliseconds[:2], times[best] / faster, *milliseconds[2:]]


def report(title: str, problems: Iterator[Problem], mean_target: float) -> None:
    ratios = []

    def rows() -> Iterator[list[Any]]:
        for problem in problems:
            row = compare(problem, contenders(problem))
            ratios.append(row[4])
            yield row

    print_table(title, HEADER, rows())
    if ratios:
        print(f"\nGeometric mean of the ratios: {verdict(statistics.geometric_mean(ratios), at_least=mean_target)}.")
        print(f"Lowest ratio: {verdict(min(ratios), at_least=1)}.")


def dense_problems(only: Sequence[str]) -> Iterator[Problem]:
    for shape, (rows, columns, correlation) in DENSE_SHAPES.items():
        names = [f"{kind}-{shape}" for kind in ("lasso", "ridge", "l1logistic", "l2logistic")]
        if not any(wanted(name, only) for name in names):
            continue
        rng = np.random.default_rng(0)
        A = rng.standard_normal((columns, rows))
        for j in range(1, columns):
            A[j] = correlation * A[j - 1] + math.sqrt(1 - correlation**2) * A[j]
        A = np.ascontiguousarray(A.T)
        signal = A[:, rng.choice(columns, 30, replace=False)] @ rng.standard_normal(30)
        b = signal / signal.std() + 0.5 * rng.standard_normal(rows)
        for name in filter(partial(wanted, only=only), names):
            problem = Problem(name, A, *((np.sign(b), "logistic") if "logistic" in name else (b, "squared")))
            if name.startswith(("lasso", "l1")):
                problem = replace(problem, l1=0.02 * float(abs(problem.smooth(problem.start)[1]).max()))
            else:
                problem = replace(problem, l2=1 / rows)
            # A certified lower bound, which the peers could not approach if it were wrong.
            result = fit(problem, A, 1e-13)
            yield replace(problem, known_optimum=problem.objective(result.x) - result.gap)


def growth(problem: Problem) -> Iterator[list[Any]]:
    """Copies of the problem along a diagonal: the same difficulty, with more rows, columns and non-zeros."""
    for copies in (1, 10):
        A = sparse.block_diag([problem.A] * copies, format="csr")
        larger = replace(problem, A=A, b=np.tile(problem.b, copies), l1=problem.l1 / copies, l2=problem.l2 / copies)
        action = partial(fit, larger, A, 1e-5)
        elapsed = best_times({"fit": action}, rounds=2)["fit"]
        tracemalloc.start()
        result = action()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield [problem.name, A.nnz, result.nfev, 1e3 * elapsed, 1e9 * elapsed / A.nnz, peak / A.nnz]


def main(data: Path | None, only: Sequence[str] = ()) -> None:
    warnings.simplefilter("ignore")  # the peers are stopped short on purpose
    print("cyanure is among the peers." if HAS_CYANURE else "cyanure is not installed, so it is not among the peers.")
    if data is not None:
        fits = (problem for problem in catalogue.problems(data, only) if problem.loss != "log-wealth")
        report("Public data sets", fits, mean_target=3)
    report("Small problems", catalogue.problems(None, only), mean_target=1)
    report("Dense problems", dense_problems(only), mean_target=1)
    if wanted("growth", only):
        source = "digits" if data is None else "news20"
        problems = (catalogue.load(f"{kind}-{source}", data) for kind in ("l1logistic", "l2logistic"))
        rows = (row for problem in problems for row in growth(problem))
        header = ["problem", "non-zeros", "calls", "ms", "ns per non-zero", "peak bytes per non-zero"]
        print_table("Growth with the non-zeros", header, rows)
