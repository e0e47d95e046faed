"""Small problems with known answers."""

import numpy as np
from scipy import special


class Regression:
    """Least squares. The columns' scales span `spread` decades, and the singular values of the rest `tilt`."""

    def __init__(self, n=12, spread=1.0, tilt=0.0, seed=0):
        rng = np.random.default_rng(seed)
        rotation = np.linalg.qr(rng.normal(size=(n, n)))[0]
        scales = np.logspace(-spread / 2, spread / 2, n)
        unscaled = (rng.normal(size=(3 * n, n)) * np.logspace(0, -tilt, n)) @ rotation
        self.A, self.b = unscaled * scales, rng.normal(size=3 * n)
        self.start, self.solution = np.zeros(n), np.linalg.lstsq(unscaled, self.b, rcond=None)[0] / scales

    def __call__(self, x):
        return self.at_margins(self.A @ x)

    def at_margins(self, margins):
        residual = margins - self.b
        return residual @ residual / 2 / len(self.b), residual @ self.A / len(self.b)

    def rounded(self, x):
        return self.at_margins(np.round(8 * (self.A @ x)) / 8)

    def absolute(self, x):
        residual = self.A @ x - self.b
        return np.abs(residual).mean(), np.sign(residual) @ self.A / len(self.b)

    def logistic(self, x):
        margins = np.sign(self.b) * (self.A @ x)
        return np.logaddexp(0, -margins).mean(), -(np.sign(self.b) * special.expit(-margins)) @ self.A / len(self.b)

    def gap(self, x):
        return np.mean((self.A @ (x - self.solution)) ** 2) / 2

    def error(self, x):
        return self.gap(x) / self.gap(self.start)

    @property
    def curvatures(self):
        return np.linalg.eigvalsh(self.A.T @ self.A / len(self.b))


class Uncentred:
    """Regression with an intercept, on columns `shift` deviations from zero. The optimal value ignores the shift."""

    def __init__(self, n, shift, logistic=False, seed=0):
        rng = np.random.default_rng(seed)
        centred, self.logistic = rng.normal(size=(5 * n + 50, n)), logistic
        self.b = centred @ rng.normal(size=n) / np.sqrt(n) + rng.normal(size=len(centred))
        self.A = np.column_stack([centred + shift * rng.normal(size=n), np.ones(len(centred))])
        self.start, self.penalised = np.zeros(n + 1), np.append(np.ones(n), 0)

    def __call__(self, x):
        return Regression.logistic(self, x) if self.logistic else Regression.at_margins(self, self.A @ x)


class Counted:
    def __init__(self, fun):
        self.fun, self.points = fun, []

    def __call__(self, x):
        self.points.append(x.copy())
        return self.fun(x)
