"""A row loss with a separable penalty, in the coordinates that the method works in."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._contracts import Separable
from .._native import design, newton
from .._native.loss_data import DataMatrix
from .._native.pool import Pool
from .._threads import default_threads
from .._types import Backend, Vector
from ..losses._rows import RowLoss
from ..reference import structured as twins
from ._terms import TERMS

Indices = NDArray[np.int64]
EPSILON = 2.0**-52

# A column whose variance is below this share of its mean square is shifted, before cancellation costs digits.
FAR_FROM_ZERO = 1e-4
# Below this many entries no pass is worth sharing, and not even asking how many cores there are pays.
FEWEST_SHARED_ENTRIES = 50_000


class Kernels(NamedTuple):
    Design: Any
    Descent: Any
    Penalty: Any
    Rows: Any
    DenseMetric: Any
    dot: Any


KERNELS = {
    "compiled": Kernels(design.Design, design.Descent, newton.Penalty, newton.Rows, newton.DenseMetric, newton.dot),
    "reference": Kernels(twins.Design, twins.Descent, twins.Penalty, twins.Rows, twins.DenseMetric, twins.dot),
}


class Point(NamedTuple):
    x: Vector
    margins: Vector
    slopes: Vector  # the loss's derivatives in the margins
    curvatures: Vector
    loss: float
    penalty: float

    @property
    def value(self) -> float:
        return self.loss + self.penalty


class Objective:
    """With a free intercept, far columns and the targets are shifted, and the intercept here makes up for both."""

    def __init__(self, loss: RowLoss, separable: Separable, backend: Backend, threads: int | None) -> None:
        A, outputs = loss._A, loss._outputs
        self.kernels, self.outputs, self.intercept = KERNELS[backend], outputs, loss.intercept
        self.rows, self.columns = A.shape
        self.sparse = not isinstance(A, np.ndarray)
        self.by_rows = A.format == "csr" if self.sparse else DataMatrix(A).by_rows
        self.entries, self.itemsize = int(A.indptr[-1]) if self.sparse else A.size, A.dtype.itemsize
        self.pool = Pool(threads or (default_threads() if self.entries > FEWEST_SHARED_ENTRIES else 1))
        self.uniform = loss._weights is None
        self.shares = np.full(self.rows, 1 / self.rows) if loss._weights is None else loss._weights / self.rows

        self.penalty = h = self.kernels.Penalty(*map(np.ascontiguousarray, separable[:4]))
        self.bounded = bool(h.lower.max() > -np.inf or h.upper.min() < np.inf)
        self.kinked = self.bounded or bool(h.l1.any())
        self.centred = self.intercept and bool(self.free[-outputs:].all())

        targets, kind = loss._targets, TERMS[loss._kind]
        assert targets is not None
        self.level = self.kernels.dot(self.shares, targets) if self.centred and kind.residual else 0.0
        targets = targets - self.level if self.level else targets
        self.term = kind(targets, loss._parameter)
        self.least = self.term.least(self.shares)
        self.terms = self.kernels.Rows(
            loss._kind, self.rows, targets, loss._weights, loss._parameter, outputs, self.pool
        )
        self.shift: Vector | None = None
        self._measure(self.kernels.Design.of(A, self.intercept, None, self.pool))
        if self.centred and (self.variances[:-1] < FAR_FROM_ZERO * self.squares[:-1]).any():
            self._shift_far_columns(A)

    def _measure(self, whole: Any) -> None:
        self.design = whole
        if not self.intercept:
            self.means = None
            self.variances = self.squares = whole.transposed_times(self.shares, 1)[0]
            return
        self.means, self.squares = whole.transposed_times(np.concatenate([self.shares, self.shares]), 1)
        self.variances = self.squares
        if self.centred:
            with np.errstate(over="ignore", invalid="ignore"):
                self.variances = np.maximum(self.squares - self.means**2, EPSILON * self.squares)
            self.variances[-1] = 1

    def _shift_far_columns(self, A: Any) -> None:
        """By their entries in one row, so that a constant column becomes exactly zero."""
        far, row = self.variances[:-1] < FAR_FROM_ZERO * self.squares[:-1], int(self.shares.argmax())
        if not self.sparse:
            self.shift = np.where(far, A[row].astype(np.float64), 0.0)
            self._measure(self.kernels.Design.of(A, True, self.shift, self.pool))
            return
        # Only a column with an entry in every row that counts can be shifted and stay as sparse as it is.
        lines = np.repeat(np.arange(len(A.indptr) - 1), np.diff(A.indptr))
        indices, values = A.indices[: self.entries], A.data[: self.entries]
        rows, columns = (lines, indices) if self.by_rows else (indices, lines)
        counts = self.shares > 0
        far &= np.bincount(columns[counts[rows]], minlength=self.columns) == counts.sum()
        self.shift = np.bincount(columns[rows == row], values[rows == row], self.columns) * far
        shifted = (sparse.csr_array if self.by_rows else sparse.csc_array)(A.shape)
        shifted.data, shifted.indices, shifted.indptr = values - self.shift[columns], indices, A.indptr
        self._measure(self.kernels.Design.of(shifted, True, None, self.pool))

    def has_usable_scales(self) -> bool:
        """False if the squares of some column's entries overflow, or underflow though the column is not all zeros."""
        if not self.squares.max() < 1e280:
            return False
        if self.squares.min() > 1e-280:
            return True
        # Irregular factors, so that a column's entries do not cancel.
        probe = self.design.transposed_times(self.shares * np.sqrt(np.arange(2, self.rows + 2)))[0]
        return not probe[self.squares <= 1e-280].any()

    @cached_property
    def free(self) -> NDArray[np.bool_]:
        """The coordinates with neither a penalty nor a bound; a single entry stands for all."""
        h = self.penalty
        return (h.l1 == 0) & (h.l2 == 0) & (h.lower == -np.inf) & (h.upper == np.inf)

    @cached_property
    def sizes(self) -> Vector:
        """Each column's root mean square."""
        return np.sqrt(self.squares)

    def coordinates(self, columns: Indices) -> Indices:
        """The places in x of these columns' coefficients, and of the intercept."""
        lines = np.append(columns, self.columns) if self.intercept else columns
        return lines if self.outputs == 1 else (lines[:, None] * self.outputs + np.arange(self.outputs)).ravel()

    def penalty_on(self, coordinates: Indices) -> Any:
        h = self.penalty
        parts = [part if len(part) == 1 else part[coordinates] for part in (h.l1, h.l2, h.lower, h.upper)]
        return self.kernels.Penalty(*parts)

    def per_coordinate(self, per_column: Vector) -> Vector:
        return per_column if self.outputs == 1 else np.repeat(per_column, self.outputs)

    def inward(self, x: Vector) -> Vector:
        """A copy of the user's x in these coordinates."""
        return self._moved(x, 1)

    def outward(self, x: Vector) -> Vector:
        return self._moved(x, -1)

    def _moved(self, x: Vector, sign: int) -> Vector:
        x = x.copy()
        if self.shift is not None:
            table = x.reshape(-1, self.outputs)
            table[-1] += sign * ((self.shift[:, None] * table[:-1]).sum(axis=0) - self.level)
        elif self.level:
            x[-1] -= sign * self.level
        return x

    def tidied(self, x: Vector) -> Vector:
        """Adding a number to a column's coefficients for every class changes nothing, so free ones get mean zero."""
        if self.outputs > 1:
            table = x.reshape(-1, self.outputs)
            free = np.broadcast_to(self.free, x.shape).reshape(table.shape).all(axis=1)
            table[free] -= table[free].mean(axis=1, keepdims=True)
        return x

    def at(self, x: Vector, margins: Vector | None = None) -> Point:
        if margins is None:
            margins = self.design.times(x) if x.any() else np.zeros(self.rows * self.outputs)
        margins, slopes, curvatures, loss, _ = self.terms.at(margins, margins, 0.0)
        return Point(x, margins, slopes, curvatures, loss, self.penalty.value(x))

    def gradient(self, columns: Any, slopes: Vector) -> Vector:
        """The loss's gradient in the coordinates of a design."""
        return columns.transposed_times(slopes).T.ravel()

    def by_output(self, values: Vector) -> Vector:
        return values if self.outputs == 1 else values.reshape(self.outputs, self.rows)

    def magnitude(self, point: Point) -> float:
        """The size of the numbers that are summed to give the value, which sets its rounding error."""
        dot = self.kernels.dot
        return abs(point.loss) + abs(self.least) + point.penalty + dot(abs(point.slopes), abs(point.margins))
