"""Fits a sparse logistic model to the Wisconsin breast cancer data through three oracles, beside scikit-learn."""

from __future__ import annotations

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.special import expit
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import scale

import csigm
from csigm.losses import Logistic
from csigm.penalties import L1
from examples.oracles.in_c import logistic_oracle

WEIGHT, ROWS_A_CALL = 0.01, 16
FEATURES, BENIGN = load_breast_cancer(return_X_y=True)
FEATURES, LABELS = scale(FEATURES), 2.0 * BENIGN - 1


def logistic(x: np.ndarray, rng: np.random.Generator | None = None) -> tuple[float, np.ndarray]:
    """The mean loss of all rows, or of a few that `rng` draws."""
    rows = slice(None) if rng is None else rng.integers(len(LABELS), size=ROWS_A_CALL)
    features, labels = FEATURES[rows], LABELS[rows]
    margins = labels * (features @ x)
    return np.logaddexp(0, -margins).mean(), -(labels * expit(-margins)) @ features / len(labels)


def show(name: str, fit: Callable[[], OptimizeResult], verdict: object = "") -> float:
    started = time.perf_counter()
    result = fit()
    milliseconds = 1e3 * (time.perf_counter() - started)
    x, calls = result.x, result.get("nfev", "-")
    objective = logistic(x)[0] + WEIGHT * np.abs(x).sum()
    print(f"{name:36}{objective:11.7f}{np.count_nonzero(x):11}{calls:>9}{milliseconds:9.1f}   {verdict}")
    return objective


def by_scikit_learn() -> OptimizeResult:
    model = LogisticRegression(C=1 / (WEIGHT * len(LABELS)), solver="liblinear", fit_intercept=False, tol=1e-8)
    # The two spellings of an L1 penalty, from scikit-learn 1.8 and before it.
    model.set_params(**{"l1_ratio": 1} if model.l1_ratio is not None else {"penalty": "l1"})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 1.10 deprecates C and liblinear
        return OptimizeResult(x=model.fit(FEATURES, LABELS).coef_[0])


def main() -> tuple[dict[str, float], bool]:
    """Each fit's objective, and whether the backends agreed on all."""
    in_c = partial(logistic_oracle, FEATURES, LABELS, ROWS_A_CALL)
    noisy_python = csigm.Oracle(logistic, stochastic=True)
    fits = {
        "minimize, built-in loss": (csigm.minimize, Logistic(FEATURES, LABELS), {}),
        "minimize, exact Python oracle": (csigm.minimize, logistic, {}),
        "minimize, noisy C oracle": (csigm.minimize, in_c(), {"max_calls": 20_000}),
        "minimize, noisy Python oracle": (csigm.minimize, noisy_python, {"max_calls": 20_000}),
        "sigm, noisy C oracle and constants": (csigm.sigm, in_c(L=3.4, sigma=0.7), {"steps": 20_000, "R": 4, "p": 1}),
    }
    print(f"{len(LABELS)} rows, {FEATURES.shape[1]} columns; a noisy call sees {ROWS_A_CALL} rows.\n")
    print(f"{'':36}{'objective':>11}{'non-zeros':>11}{'calls':>9}{'ms':>9}   against the reference backend")
    objectives, agreed = {"scikit-learn": show("scikit-learn (liblinear)", by_scikit_learn)}, True
    for name, (solver, oracle, budget) in fits.items():
        options = {"oracle": oracle, "x0": np.zeros(FEATURES.shape[1]), "penalty": L1(WEIGHT), "seed": 0}
        # The reference backend is slow, so it checks a shorter run.
        shorter = {key: 1000 if key in ("max_calls", "steps") else value for key, value in budget.items()}
        report = csigm.verify(solver, **options, **shorter)
        agreed &= report.ok
        verdict = f"verify: ok over {report.steps:,} steps" if report.ok else report
        objectives[name] = show(name, partial(solver, **options, **budget), verdict)
    return objectives, agreed


if __name__ == "__main__":
    sys.exit(0 if main()[1] else 1)
