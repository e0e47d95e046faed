"""The specialised solvers that benchmarks/specialists.py compares with. The likeliest winners come first."""

from __future__ import annotations

import importlib.util
from collections.abc import Callable
from typing import Any, NamedTuple

import celer
import numpy as np
import skglm
from scipy import sparse
from sklearn import linear_model

from .common.problems import Problem

# cyanure has no wheel for some platforms, so the benchmark runs without it.
HAS_CYANURE = importlib.util.find_spec("cyanure") is not None


class Solver(NamedTuple):
    name: str
    by_columns: bool
    solve: Callable[[Any, float], np.ndarray]  # from the matrix and a tolerance to the coefficients


def laid_out(A: Any, by_columns: bool) -> Any:
    if sparse.issparse(A):
        return (A.tocsc() if by_columns else A.tocsr()).sorted_indices()
    return np.asarray(A, order="F" if by_columns else "C")


def peers_for(problem: Problem) -> list[Solver]:
    def peer(name: str, by_columns: bool, estimator: Any, *args: Any, **settings: Any) -> Solver:
        def solve(A: Any, tol: float) -> np.ndarray:
            model = estimator(*args, fit_intercept=False, tol=tol, **settings)
            return np.ravel(model.fit(A, problem.b).coef_)

        return Solver(name, by_columns, solve)

    rows, columns = problem.A.shape
    dense, weight = not sparse.issparse(problem.A), problem.l1 or problem.l2
    if problem.loss == "squared" and problem.l1:
        peers = [
            peer("celer", True, celer.Lasso, weight),
            peer("skglm", True, skglm.Lasso, weight),
            peer("scikit-learn", True, linear_model.Lasso, weight, max_iter=3000),
        ]
        if dense and rows > columns:
            peers.insert(0, peer("scikit-learn, Gram", True, linear_model.Lasso, weight, precompute=True))
        if dense:
            peers.append(peer("scikit-learn, LARS", True, lambda tol, **rest: linear_model.LassoLars(weight, **rest)))
    elif problem.loss == "squared":
        names = ["cholesky", "lsqr", "sparse_cg"] if dense else ["lsqr", "sparse_cg"]
        peers = [peer(f"scikit-learn, {name}", False, linear_model.Ridge, rows * weight, solver=name) for name in names]
    else:

        def logistic(name: str, solver: str, **settings: Any) -> Solver:
            settings |= {"C": 1 / (rows * weight), "l1_ratio": float(problem.l1 > 0), "random_state": 0}
            return peer(name, False, linear_model.LogisticRegression, solver=solver, **settings)

        peers = [logistic("liblinear", "liblinear")]
        if problem.l1:
            peers.append(peer("skglm", True, skglm.SparseLogisticRegression, weight))
            peers.append(peer("celer", True, celer.LogisticRegression, C=1 / (rows * weight)))
        else:
            names = ["newton-cholesky"] * (columns <= 2000) + ["lbfgs", "newton-cg"]
            peers += [logistic(f"scikit-learn, {name}", name, max_iter=500) for name in names]
            peers.append(logistic("liblinear, dual", "liblinear", dual=True))
        peers.append(logistic("scikit-learn, saga", "saga", max_iter=30))
    if HAS_CYANURE:
        from cyanure.estimators import Classifier, Regression

        common = {"penalty": "l1" if problem.l1 else "l2", "lambda_1": weight, "verbose": False, "max_iter": 100}
        if problem.loss == "squared":
            peers.append(peer("cyanure", False, Regression, **common))
        else:
            peers.append(peer("cyanure", False, Classifier, loss="logistic", **common))
    return peers
