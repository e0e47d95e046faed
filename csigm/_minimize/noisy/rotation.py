"""The metric that surveys build: R (I + Vᵀ diag(spectrum − 1) V) R, with R diagonal and orthonormal rows V."""

from __future__ import annotations

import numpy as np

from ..._core.interfaces import Pairing
from ..._core.run import Section, optional_state
from ..._core.types import Vector
from ..._descent import saved
from ..._driver.problem import Problem

# Up to so many variables V may span the space. A step then costs n², and a survey 4n calls.
DENSE = 256
# Beyond that it keeps the steepest so many rows.
MOST_ROWS = 32
# Beyond so many variables a survey and the rows would take hundreds of megabytes.
MOST_VARIABLES = 2**17
# Beyond this ratio rounding spoils the small eigenvalues.
MOST_CONDITION = 1e12
_STATE = ("root", "basis", "spectrum")


def can_rotate(problem: Problem) -> bool:
    """A metric of low rank has a prox step only in the whole space."""
    if problem.penalty is None and problem.domain is None:
        return problem.x0.size <= MOST_VARIABLES
    return problem.x0.size <= DENSE


class Rotation:
    """It is never changed, and serves one problem."""

    def __init__(self, root: Vector, basis: Vector | None = None, spectrum: Vector | None = None) -> None:
        self.root = root
        self.basis = np.zeros((0, root.size)) if basis is None else basis
        self.spectrum = np.zeros(0) if spectrum is None else spectrum
        self._pairing: Pairing | None = None  # kept, since it may hold factorisations

    def _power(self, v: Vector, exponent: float) -> Vector:
        """That power of the middle factor, times a vector or each row of a matrix."""
        return v + ((self.spectrum**exponent - 1) * (v @ self.basis.T)) @ self.basis

    def move(self, u: Vector) -> Vector:
        """From the variables in which the metric is the identity, to x."""
        return self._power(u, -0.5) / self.root

    def unmoved(self, move: Vector) -> Vector:
        """The inverse of `move`."""
        return self._power(move * self.root, 0.5)

    def whitened(self, gradient: Vector) -> Vector:
        return self._power(gradient / self.root, -0.5)

    def gradient(self, u: Vector) -> Vector:
        """The inverse of `whitened`."""
        return self._power(u, 0.5) * self.root

    def dense(self, values: Vector, vectors: Vector) -> Vector:
        """The matrix in x that has these eigenvalues and eigenvectors in the whitened variables."""
        factor = self._power(vectors, 0.5) * np.sqrt(values)[:, None] * self.root
        return factor.T @ factor

    def stiffened(self, factors: Vector, vectors: Vector) -> Rotation:
        """The metric times these factors, of 1 or more, along orthonormal rows in the whitened variables."""
        span = np.linalg.qr(np.vstack([self.basis, vectors]).T)[0].T
        halves = self._power(span, 0.5)
        along = halves @ vectors.T
        values, axes = np.linalg.eigh(halves @ halves.T + (along * (factors - 1)) @ along.T)
        kept = slice(None) if self.root.size <= DENSE else slice(-MOST_ROWS, None)
        spectrum = np.clip(values[kept], values[-1] / MOST_CONDITION, None)
        return Rotation(self.root, np.ascontiguousarray(axes.T[kept] @ span), spectrum)

    def pairing(self, problem: Problem) -> Pairing:
        if self._pairing is not None:
            return self._pairing
        if problem.penalty is None and problem.domain is None:
            self._pairing = problem.pairing.with_low_rank(self.root, self.basis, self.spectrum)
        else:
            self._pairing = problem.pairing.with_metric(self.dense(np.ones(self.root.size), np.eye(self.root.size)))
        return self._pairing

    def save(self, name: str) -> dict[str, Section]:
        return {name: Section(1, saved.saved(self, _STATE))}

    @classmethod
    def restored(cls, sections: dict[str, Section], name: str, n: int) -> Rotation | None:
        state = optional_state(sections, name, cls(np.ones(n)).save(name)[name], _STATE[1:])
        if state is None:
            return None
        root, basis, spectrum = (np.array(state[name]) for name in _STATE)
        if not (0 < len(basis) == len(spectrum) <= n and (spectrum > 0).all() and (root > 0).all()):
            raise ValueError("the metric is out of range")
        return cls(root, basis, spectrum)
