"""Noisy problems with known solutions, and no declared constants."""

import numpy as np

import csigm
from tests.support.oracles import Quadratic


def unknown(quadratic, language="c", **declared):
    return quadratic.oracle(language, **{"L": None, "sigma": None, "stochastic": True} | declared)


def gap(quadratic, x):
    return quadratic(x)[0]


def best_possible(quadratic, calls):
    """The mean gap of the estimate that averages every call at x*, which no method beats."""
    return quadratic.noise**2 * np.sum(1 / quadratic.curvature) / (2 * calls)


def noisy(fun, **declared):
    return csigm.Oracle(fun, stochastic=True, **declared)


class Regression:
    """Least squares as a black box that draws its own rows."""

    def __init__(self, A, b, batch=8):
        self.A, self.b, self.batch = A, b, batch
        units = np.linalg.norm(A, axis=0)
        self.solution = np.linalg.lstsq(A / units, b, rcond=None)[0] / units

    @classmethod
    def random(cls, columns=6, residual=1.0, units=1.0, density=1.0, batch=8):
        rng = np.random.default_rng(0)
        A = rng.normal(size=(400, columns)) * (rng.random((400, columns)) < density)
        return cls(A * units, A @ rng.normal(size=columns) + residual * rng.normal(size=400), batch)

    def __call__(self, x, rng):
        rows = rng.integers(len(self.b), size=self.batch)
        residuals = self.A[rows] @ x - self.b[rows]
        return residuals @ residuals / (2 * self.batch), residuals @ self.A[rows] / self.batch

    def error(self, x):
        return np.sum((self.A @ (x - self.solution)) ** 2) / np.sum((self.A @ self.solution) ** 2)


PLAIN = Quadratic.random(8, noise=1.0)


class Valley:
    """Least squares on fresh rows of rotated covariance, or with additive noise. Each direction holds a gap of 2."""

    def __init__(self, spectrum, noise=None):
        rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(spectrum.size,) * 2))[0]
        self.root, self.noise = np.sqrt(spectrum)[:, None] * rotation, noise
        self.solution = np.linalg.solve(self.root, np.full(spectrum.size, 2.0))

    def __call__(self, x, rng):
        if self.noise is not None:
            return self.gap(x), self.root @ (x - self.solution) @ self.root + self.noise * rng.normal(size=x.size)
        rows = rng.normal(size=(8, x.size)) @ self.root
        residuals = rows @ (x - self.solution) + rng.normal(size=8)
        return residuals @ residuals / 16, residuals @ rows / 8

    def gap(self, x):
        return np.sum((self.root @ (x - self.solution)) ** 2) / 2


class Deviations(Valley):
    """Least absolute deviations on the same rows. Every draw is piecewise linear, and their mean is smooth."""

    def __call__(self, x, rng):
        rows = rng.normal(size=(4, x.size)) @ self.root
        residuals = rows @ (x - self.solution) + rng.normal(size=4)
        return np.abs(residuals).mean(), np.sign(residuals) @ rows / 4

    def gap(self, x):
        return np.sqrt(2 / np.pi) * (np.sqrt(1 + 2 * super().gap(x)) - 1)
