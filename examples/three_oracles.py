"""One logistic regression through an exact, an inexact and a noisy oracle: `minimize` beside the usual choices.

The data is the Wisconsin breast cancer set that ships with scikit-learn, with its columns as they come.
Run it with a file name to save the figure, as the README's was.
"""

from __future__ import annotations

import sys
from collections.abc import Callable

import matplotlib.pyplot as plt
import numpy as np
from scipy import optimize
from scipy.special import expit
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression

import csigm

FEATURES, BENIGN = load_breast_cancer(return_X_y=True)
ROWS, COLUMNS = FEATURES.shape
SIGNED = FEATURES * (2.0 * BENIGN - 1)[:, None]
RIDGE, START, ROWS_A_CALL = 0.01, np.zeros(COLUMNS), 16
Curve = list[tuple[int, float]]  # (calls, error)


def exact(x: np.ndarray, rows: np.ndarray = SIGNED, rounded: bool = False) -> tuple[float, np.ndarray]:
    margins = np.round(8 * rows @ x) / 8 if rounded else rows @ x
    return np.logaddexp(0, -margins).mean() + RIDGE / 2 * x @ x, RIDGE * x - expit(-margins) @ rows / len(rows)


def inexact(x: np.ndarray) -> tuple[float, np.ndarray]:
    return exact(x, rounded=True)


def noisy(x: np.ndarray, rng: np.random.Generator) -> tuple[float, np.ndarray]:
    return exact(x, SIGNED[rng.integers(ROWS, size=ROWS_A_CALL)])


NEWTON = LogisticRegression(C=1 / (RIDGE * ROWS), fit_intercept=False, solver="newton-cholesky", tol=1e-12)
OPTIMUM = exact(NEWTON.fit(FEATURES, BENIGN).coef_[0])[0]


def error(x: np.ndarray) -> float:
    return max((exact(x)[0] - OPTIMUM) / (np.log(2) - OPTIMUM), 1e-16)


def by_csigm(oracle: object, calls: int) -> Curve:
    curve = [(1, 1.0)]

    def record(state: optimize.OptimizeResult) -> None:
        if state.nfev >= 1.02 * curve[-1][0]:
            curve.append((state.nfev, error(state.x)))

    result = csigm.minimize(oracle, START, max_calls=calls, seed=0, callback=record)
    return [*curve, (result.nfev, error(result.x))]


def by_lbfgsb(fun: Callable, calls: int) -> Curve:
    """With its stopping tests switched off, so that it goes as far as it can."""
    curve, made = [(1, 1.0)], []

    def counted(x: np.ndarray) -> tuple[float, np.ndarray]:
        made.append(None)
        return fun(x)

    options = {"ftol": 0, "gtol": 0, "maxfun": calls, "maxiter": calls}
    record = lambda x: curve.append((len(made), error(x)))  # noqa: E731
    optimize.minimize(counted, START, jac=True, method="L-BFGS-B", callback=record, options=options)
    return [*curve, (len(made), curve[-1][1])]


def by_tuned_descent(adam: bool, calls: int) -> Curve:
    """The best of 13 step sizes, run side by side. Each falls linearly to zero."""
    rates = np.logspace(-6, 0, 13) if adam else np.logspace(-8, -2, 13)
    x, mean, square = np.zeros((3, len(rates), COLUMNS))
    rng, marks, snapshots = np.random.default_rng(0), set(np.geomspace(1, calls, 200).round()), {}
    for call in range(1, calls + 1):
        rows = SIGNED[rng.integers(ROWS, size=ROWS_A_CALL)]
        direction = RIDGE * x - expit(-x @ rows.T) @ rows / ROWS_A_CALL
        if adam:
            mean, square = 0.9 * mean + 0.1 * direction, 0.999 * square + 0.001 * direction**2
            direction = mean / (1 - 0.9**call) / (np.sqrt(square / (1 - 0.999**call)) + 1e-8)
        x = x - rates[:, None] * (1 - call / calls) * direction
        if call in marks:
            snapshots[call] = x
    best = np.argmin([error(point) for point in x])
    return [(call, error(points[best])) for call, points in snapshots.items()]


def main(file: str | None = None, noisy_calls: int = 20_000) -> dict[str, dict[str, Curve]]:
    panels = {
        "Exact": {"csigm": by_csigm(exact, 2000), "L-BFGS-B": by_lbfgsb(exact, 2000)},
        "Inexact: margins rounded to 1/8": {"csigm": by_csigm(inexact, 2000), "L-BFGS-B": by_lbfgsb(inexact, 2000)},
        f"Noisy: {ROWS_A_CALL} random rows a call": {
            "csigm": by_csigm(csigm.Oracle(noisy, stochastic=True), noisy_calls),
            "Adam, best of 13 rates": by_tuned_descent(True, noisy_calls),
            "SGD, best of 13 rates": by_tuned_descent(False, noisy_calls),
        },
    }
    figure, all_axes = plt.subplots(1, 3, figsize=(11, 3.1), layout="constrained")
    for axes, (title, curves) in zip(all_axes, panels.items(), strict=True):
        for (name, curve), colour in zip(curves.items(), ("tab:blue", "tab:orange", "tab:gray"), strict=False):
            style = {"linewidth": 2.2, "zorder": 3} if name == "csigm" else {"linewidth": 1.2}
            axes.loglog(*zip(*curve, strict=True), label=name, color=colour, marker="o", markevery=[-1], **style)
        axes.set(title=title, xlabel="oracle calls", ylim=(None, 3))
        axes.legend(loc="lower left", frameon=False)
    all_axes[0].set_ylabel("error, as a share of the start's")
    if file is None:
        plt.show()
    else:
        figure.savefig(file, dpi=110)
    return panels


if __name__ == "__main__":
    main(*sys.argv[1:2])
