"""The cost of sigm's loop, with an L1 penalty and an oracle that does next to nothing."""

from __future__ import annotations

import os
import tracemalloc
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import redirect_stderr
from functools import partial
from pathlib import Path

import copt
import copt.penalty
import numpy as np
import pyproximal

import csigm
from csigm.penalties import L1

from .common.c_oracles import library
from .common.tables import print_table, verdict, wanted
from .common.timing import best_times, seconds

WEIGHT = 0.1
Row = tuple[object, ...]


def solve(oracle: csigm.Oracle, x0: np.ndarray, steps: int, **options: object) -> None:
    result = csigm.sigm(oracle, x0, steps=steps, penalty=L1(WEIGHT), **options)
    assert result.success, result.message


def numpy_distance(target: np.ndarray) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
    def fun(x: np.ndarray) -> tuple[float, np.ndarray]:
        difference = x - target
        return 0.5 * difference.dot(difference), difference

    return fun


class BareGradient(pyproximal.ProxOperator):
    """FISTA needs no value, so the peer is spared it."""

    def __init__(self, target: np.ndarray) -> None:
        super().__init__(None, True)
        self.target = target

    def __call__(self, x: np.ndarray) -> float:
        return 0.0

    def grad(self, x: np.ndarray) -> np.ndarray:
        return x - self.target


def against_peers() -> Iterator[Row]:
    x0, target, few, many = np.zeros(10), np.ones(10), 10_000, 2_000_000
    fista = pyproximal.optimization.primal.ProximalGradient
    runs = {
        "csigm, C oracle": partial(solve, csigm.Oracle(library().distance, L=1), x0, many),
        "pyproximal, FISTA": partial(
            fista, BareGradient(target), pyproximal.L1(WEIGHT), x0, tau=1.0, niter=few, acceleration="fista"
        ),
        "copt, accelerated": partial(
            copt.minimize_proximal_gradient,
            numpy_distance(target),
            x0,
            copt.penalty.L1Norm(WEIGHT).prox,
            jac=True,
            step=lambda _: 1.0,
            accelerated=True,
            tol=-1,
            max_iter=few,
        ),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # copt warns that it used all its steps
        times = best_times(runs)
    ours = times.pop("csigm, C oracle") / many
    yield "csigm, C oracle", 1e9 * ours, ""
    for name, total in times.items():
        ratio = total / few / ours
        yield name, 1e9 * total / few, verdict(ratio, at_least=80) if "FISTA" in name else ratio


def python_overhead() -> Iterator[Row]:
    x0, steps = np.zeros(10), 100_000
    fun = numpy_distance(np.ones(10))

    def calls_alone() -> None:
        for _ in range(steps):
            fun(x0)

    times = best_times({"alone": calls_alone, "step": partial(solve, csigm.Oracle(fun, L=1), x0, steps)}, rounds=9)
    ratio = verdict(times["step"] / times["alone"], at_most=1.4)
    yield 1e9 * times["alone"] / steps, 1e9 * times["step"] / steps, ratio


def large_vectors() -> Iterator[Row]:
    n, few, more = 10**7, 2, 12
    in_oracle = np.zeros(1)
    oracle = csigm.Oracle(library().timed_distance, L=1, user_data=in_oracle)
    source, copy = np.ones(n), np.ones(n)

    def solver_seconds(x0: np.ndarray) -> float:
        """A step's time outside the oracle. The difference of two runs leaves out their set-up."""
        marks = {}
        for steps in (few, more):
            in_oracle[0] = 0
            marks[steps] = seconds(partial(solve, oracle, x0, steps)) - in_oracle[0]
        return (marks[more] - marks[few]) / (more - few)

    for name, x0 in (("zero", np.zeros(n)), ("any other", np.full(n, 0.5))):
        step = float(np.median([solver_seconds(x0) for _ in range(3)]))
        one_copy = best_times({"copy": partial(np.copyto, copy, source)})["copy"]
        tracemalloc.start()
        solve(oracle, x0, more)
        vectors = tracemalloc.get_traced_memory()[1] / (8 * n)
        tracemalloc.stop()
        yield name, 1e3 * step, 1e3 * one_copy, verdict(step / one_copy, at_most=5), verdict(vectors, at_most=8)


def progress_cost() -> Iterator[Row]:
    run = partial(solve, csigm.Oracle(library().distance, L=1), np.zeros(10), 10_000_000)
    with open(os.devnull, "w") as nowhere, redirect_stderr(nowhere):
        times = best_times({"plain": run, "bar": partial(run, progress=True)}, rounds=9)
    yield times["plain"], times["bar"], verdict(100 * (times["bar"] / times["plain"] - 1), at_most=2)


def main(data: Path | None, only: Sequence[str] = ()) -> None:
    tables = {
        "n = 10, beside the peers": (["solver", "ns a step", "csigm is faster by"], against_peers),
        "n = 10, a NumPy oracle": (["ns a call alone", "ns a step", "ratio"], python_overhead),
        "n = 10^7": (["start", "solver's ms a step", "ms a copy", "copies", "vectors held"], large_vectors),
        "A progress bar, with a C oracle": (["s without", "s with", "cost in %"], progress_cost),
    }
    for title, (header, rows) in tables.items():
        if wanted(title, only):
            print_table(title, header, rows())
