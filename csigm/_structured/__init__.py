"""`minimize` for a built-in loss, whose data shows the metric, the columns that matter and the duality gap."""

from __future__ import annotations

import numpy as np

from .._problem import Problem
from .._run import Run
from ..losses._rows import RowLoss
from ._method import StructuredRun
from ._objective import Objective
from ._stopping import Goal, Judge
from ._terms import TERMS

__all__ = ["structured_run"]


def structured_run(
    problem: Problem,
    *,
    tol: float | None,
    max_calls: int | None,
    mu: float | None,
    R: float | None,
    p: float | None,
    target: float | None,
) -> Run | None:
    """None if the problem is one for the black-box method. A stage of one step is the same for every `p`."""
    loss, separable = problem.loss, problem.pairing.separable
    if separable is None or not _is_smooth_row_loss(loss):
        return None
    assert isinstance(loss, RowLoss)
    objective = Objective(loss, separable, problem.backend, problem.threads)
    if not objective.has_usable_scales():
        objective.pool.close()
        return None
    judge = Judge(objective, problem.x0, separable.metric, Goal(tol, target, mu, R))
    return StructuredRun(problem, objective, judge, max_calls) if np.isfinite(judge.origin.value) else None


def _is_smooth_row_loss(loss: object) -> bool:
    return isinstance(loss, RowLoss) and loss._kind in TERMS and loss._cluster is None and not loss.stochastic
