"""Small noisy problems whose gap is known exactly, and which are cheap enough to solve hundreds of times."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import optimize, special, stats

from .noisy_problems import Noisy, Reply, counts, newsvendor, normal, regression

Noise = Callable[[np.random.Generator, int], np.ndarray]


def rotated(spectrum: np.ndarray) -> np.ndarray:
    """A root of a matrix with this spectrum."""
    n = spectrum.size
    return np.sqrt(spectrum)[:, None] * (stats.ortho_group.rvs(n, random_state=0) if n > 1 else 1.0)


def quadratic(
    spectrum: np.ndarray, noise: Noise = normal, bounds: tuple[float, float] | None = None, total: float | None = None
) -> Noisy:
    """With additive noise. Each direction holds an equal part of the gap, so the flat ones hide much."""
    n, root = spectrum.size, rotated(spectrum)
    centre, H = np.linalg.solve(root, np.resize([2.0, -2.0], n)), root.T @ root

    def exact(x: np.ndarray) -> Reply:
        gradient = H @ (x - centre)
        return gradient @ (x - centre) / 2, gradient

    def fun(x: np.ndarray, rng: np.random.Generator) -> Reply:
        (value, gradient), error = exact(x), noise(rng, n)
        return value + error @ x, gradient + error

    rows = None if total is None else optimize.LinearConstraint(np.ones((1, n)), total, total)
    x0, least = np.full(n, (total or 0.0) / n), 0.0
    if bounds:
        given = {"bounds": [bounds] * n, "constraints": rows or (), "options": {"ftol": 1e-14}}
        least = optimize.minimize(exact, x0, jac=True, method="SLSQP", **given).fun
    return Noisy(fun, x0, lambda x: exact(x)[0], least, bounds, rows)


def sharp(kinks: int, most_tilt: float, n: int = 10) -> Noisy:
    """The mean itself has kinks at its minimum. In the other coordinates it is quadratic."""
    centre, tilt, kinked = np.linspace(-2, 2, n), np.linspace(-1, 1, n) * most_tilt, np.arange(n) < kinks

    def slope(x: np.ndarray) -> np.ndarray:
        return np.where(kinked, np.sign(x - centre) + tilt, x - centre)

    def truth(x: np.ndarray) -> float:
        return slope(x) @ ((x - centre) * np.where(kinked, 1, 0.5))

    def fun(x: np.ndarray, rng: np.random.Generator) -> Reply:
        error = rng.normal(size=n)
        return truth(x) + error @ x, slope(x) + error

    return Noisy(fun, np.zeros(n), truth, 0.0)


def classification(spectrum: np.ndarray, hinge: bool, rows: int = 5000) -> Noisy:
    """On rotated features, four rows at a call. It is far from quadratic."""
    rng, root = np.random.default_rng(0), rotated(spectrum)
    white = rng.normal(size=(rows, spectrum.size))
    white *= np.where(rng.logistic(size=rows) < white[:, 0] + white[:, -1] + white.mean(axis=1), 1, -1)[:, None]
    A = white @ root

    def reply(x: np.ndarray, A: np.ndarray) -> Reply:
        margins = A @ x
        if hinge:
            return np.maximum(1 - margins, 0).mean(), -1.0 * (margins < 1) @ A / len(A)
        return np.logaddexp(0, -margins).mean(), -special.expit(-margins) @ A / len(A)

    x0 = np.zeros(spectrum.size)
    if hinge:  # the dual linear program
        least = -optimize.linprog(-np.ones(rows), A_eq=white.T, b_eq=x0, bounds=(0, 1)).fun / rows
    else:
        least = optimize.minimize(reply, x0, white, jac=True, tol=1e-10).fun
    return Noisy(lambda x, rng: reply(x, A[rng.integers(rows, size=4)]), x0, lambda x: reply(x, A)[0], least)


def whole_units(n: int = 5) -> Noisy:
    """A newsvendor with Poisson demands, so that the mean has a kink at each whole number."""
    means, ratio, demands = np.linspace(3, 20, n), np.linspace(0.2, 0.8, n), np.arange(80)[:, None]
    chances = stats.poisson.pmf(demands, means)

    def truth(x: np.ndarray) -> float:
        return ratio @ x - np.sum(chances * np.minimum(x, demands))

    def fun(x: np.ndarray, rng: np.random.Generator) -> Reply:
        demand = rng.poisson(means)
        return ratio @ x - np.minimum(x, demand).sum(), ratio - (x < demand)

    return Noisy(fun, np.zeros(n), truth, truth(stats.poisson.ppf(1 - ratio, means)), (0, np.inf))


def jumps(rng: np.random.Generator, n: int) -> np.ndarray:
    """One draw in a hundred is fifty times the rest, and always of one sign."""
    return rng.normal(size=n) + 50 * ((rng.random() < 0.01) - 0.01)


def outliers(rng: np.random.Generator, n: int) -> np.ndarray:
    """The same, of either sign."""
    return rng.normal(size=n) * (50 if rng.random() < 0.01 else 1)


def lopsided(rng: np.random.Generator, n: int) -> np.ndarray:
    """Three in five of them are upwards, which 5,000 calls can hardly tell from a half."""
    return rng.normal(size=n) + 50 * ((rng.random() < 0.01) * np.where(rng.random(n) < 0.6, 1, -1) - 0.002)


def lognormal(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.lognormal(0, 1.5, n) - np.exp(1.5**2 / 2)


_MILD = np.geomspace(1, 0.1, 10)
# Each with whether it is smooth, with no constraint and light tails.
KINDS: dict[str, tuple[Callable[[], Noisy], bool]] = {
    "smooth: least squares": (partial(regression, _MILD, normal, 4), True),
    "smooth: Poisson": (partial(counts, 8), True),
    "smooth: two variables": (partial(quadratic, np.array([1, 0.3])), True),
    "kinked: newsvendor": (partial(newsvendor, 10), False),
    "kinked: whole units": (whole_units, False),
    "kinked: equal slopes": (partial(sharp, 10, 0.0), False),
    "kinked: unequal slopes": (partial(sharp, 10, 0.7), False),
    "kinked: in two of ten variables": (partial(sharp, 2, 0.7), False),
    "bounded": (partial(quadratic, _MILD, bounds=(-2, 2)), False),
    "constrained": (partial(quadratic, _MILD, bounds=(0, 4), total=10), False),
    "ill-conditioned: least squares": (partial(regression, np.geomspace(1, 1e-6, 10), normal, 8), True),
    "ill-conditioned: additive noise": (partial(quadratic, np.geomspace(1, 1e-4, 10)), True),
    "ill-conditioned: logistic": (partial(classification, np.geomspace(1, 1e-4, 20), False), True),
    "ill-conditioned: hinge": (partial(classification, np.geomspace(1, 1e-4, 10), True), False),
    "rare large draws: one-sided": (partial(quadratic, _MILD, jumps), False),
    "rare large draws: lognormal": (partial(quadratic, _MILD, lognormal), False),
    "rare large draws: two-sided": (partial(quadratic, _MILD, outliers), False),
    "rare large draws: lopsided": (partial(quadratic, _MILD, lopsided), False),
}
