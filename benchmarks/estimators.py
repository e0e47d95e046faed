"""The estimators beside scikit-learn's, with the same parameters and otherwise each side's defaults."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn import datasets as bundled
from sklearn import linear_model
from sklearn.base import is_classifier

from csigm import estimators

from .common import datasets
from .common.tables import print_table, wanted
from .common.timing import best_times, seconds

HEADER = ["estimator", "data", "scikit-learn, ms", "csigm, ms", "ratio", "scikit-learn's error", "csigm's error"]
L1 = {"l1_ratio": 1, "solver": "liblinear"}
# A Lasso's alpha is a hundredth of the least whose solution is zero.
BUNDLED_CASES: list[tuple[str, str, dict[str, Any]]] = [
    ("Lasso", "diabetes", {}),
    ("Lasso", "tall", {}),
    ("Lasso", "wide", {}),
    ("LassoCV", "diabetes", {}),
    ("LassoCV", "tall", {}),
    ("LassoCV", "wide", {}),
    ("ElasticNetCV", "wide", {}),
    ("LogisticRegression", "cancer", {}),
    ("LogisticRegression", "digits", {}),
    ("LogisticRegressionCV", "cancer", {}),
    ("LogisticRegressionCV", "iris", {}),
]
FOLDER_CASES: list[tuple[str, str, dict[str, Any]]] = [
    ("Lasso", "leukemia", {}),
    ("Lasso", "news20", {}),
    ("LassoCV", "cpusmall", {}),
    ("LassoCV", "a9a", {}),
    ("LogisticRegression", "a9a", {}),
    ("LogisticRegression", "w8a", L1),
    ("LogisticRegression", "news20", {}),
    ("LogisticRegressionCV", "w8a", {}),
]
LOADERS = {
    "diabetes": bundled.load_diabetes,
    "cancer": bundled.load_breast_cancer,
    "digits": bundled.load_digits,
    "iris": bundled.load_iris,
}
SHAPES = {"tall": (20_000, 100), "wide": (100, 2_000)}


def load(source: str, data: Path | None) -> tuple[Any, np.ndarray]:
    if source in LOADERS:
        return LOADERS[source](return_X_y=True)
    if source not in SHAPES:
        assert data is not None
        return datasets.from_folder(data, source)
    rng, (rows, columns) = np.random.default_rng(0), SHAPES[source]
    X = rng.normal(size=(rows, columns)) + 0.5 * rng.normal(size=(rows, 1))
    return X, X[:, :10] @ rng.normal(size=10) + rng.normal(size=rows)


def objective(model: Any, X: Any, y: np.ndarray) -> float:
    if is_classifier(model):
        chosen = model.predict_log_proba(X)[np.arange(len(y)), np.searchsorted(model.classes_, y)]
        loss, weight = -chosen.mean(), 1 / (model.C * len(y))
    else:
        loss, weight = np.mean((model.predict(X) - y) ** 2) / 2, model.alpha
    return loss + weight * (
        model.l1_ratio * np.abs(model.coef_).sum() + (1 - model.l1_ratio) * np.sum(model.coef_**2) / 2
    )


def row(name: str, source: str, settings: dict[str, Any], data: Path | None) -> list[object]:
    X, y = load(source, data)
    if name == "Lasso":
        settings = {"alpha": np.abs((y - y.mean()) @ X).max() / len(y) / 100}
    models = {"peer": getattr(linear_model, name)(**settings), "ours": getattr(estimators, name)(**settings)}
    fits = {side: partial(model.fit, X, y) for side, model in models.items()}
    times = {side: seconds(fit) for side, fit in fits.items()}
    if rounds := min(9, int(1.5 / sum(times.values()))):
        times = best_times(fits, rounds)
    errors: list[object] = ["", ""]
    if not name.endswith("CV"):
        best = objective(getattr(estimators, name)(**settings, tol=1e-6).fit(X, y), X, y)
        errors = [f"{max(0.0, objective(model, X, y) / best - 1):.0e}" for model in models.values()]
    label = name + (", l1" if settings is L1 else "")
    return [label, source, 1e3 * times["peer"], 1e3 * times["ours"], times["peer"] / times["ours"], *errors]


def rows(data: Path | None, only: Sequence[str]) -> Iterator[list[object]]:
    for name, source, settings in BUNDLED_CASES + (FOLDER_CASES if data else []):
        if wanted(f"{name}-{source}", only):
            yield row(name, source, settings, data)


def main(data: Path | None, only: Sequence[str] = ()) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the errors show who stopped short
        print_table("Time of fit, and the objective's relative error", HEADER, rows(data, only))
