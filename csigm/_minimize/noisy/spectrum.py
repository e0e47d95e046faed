"""The Hessian's eigenvalues and eigenvectors, from a survey's products.

Over orthonormal probes the products' second moment is E[Hᵢ²], for the draws' own Hessians Hᵢ. If those are means over
a few random rows, that is Wishart's H² + cH. Here c is the *blur*, which makes flat directions look steep. Fitting H
itself fails, since the steep directions' noise swamps the flat ones.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._core.types import Vector
from ..._prox.maps.base import TINY
from .survey import Survey

FOLDS = 8
# A direction with this many times the share of the noise that the survey found there has replies that it missed.
MISSED = 10.0
# A gradient whose square is under this share of the whole is rounding.
IDLE = 1e-18
# Noise under this share of the gradient is no reason to keep any step short.
QUIET = 1e-3
# A variance that is measured along one direction may be out by this factor.
MARGIN = 3.0


class Curvatures(NamedTuple):
    values: Vector  # if the vectors do not span the space, a last one is for all the rest; the first is the largest
    vectors: Vector  # orthonormal rows
    noises: Vector  # the gradients' variance in each direction, scaled to have the curvatures' total
    unseen: NDArray[np.bool_]  # the directions with no gradient at all, or whose rare replies the survey has missed


def curvatures(survey: Survey, noise: Vector) -> Curvatures | None:
    """The survey must have enough products. `noise` holds samples of the noise in all the run's calls."""
    (m, n), rank = survey.changes.shape, survey.rank
    if not survey.bend > 0:
        return None
    unit = float(np.abs(survey.changes).max())
    products = survey.changes / unit * math.sqrt(n / m)  # so that their singular values are H's
    left, singular, vectors = np.linalg.svd(products, full_matrices=False)
    vectors, roots, total = vectors[:rank], _held_out(left * singular, rank), survey.bend / unit / m * n

    deviations = survey.gradients - survey.gradients.mean(axis=0)
    sizes, noises, usual = (
        _shares(survey.rotation.whitened(rows), vectors) for rows in (survey.gradients, deviations, noise)
    )
    if np.abs(deviations).max() <= QUIET * np.abs(survey.gradients).max():
        noises = usual = np.zeros(len(sizes))

    blur = _blur(survey, products) / total
    values = _unblurred(roots, blur)
    if rank < n:
        rest = math.sqrt(max(float(singular @ singular - roots @ roots), 0.0) / (n - rank))
        values = np.append(values, min(float(_unblurred(np.array(rest), blur)), values[-1]))
    else:
        probes = survey.bases * math.sqrt(n / m)
        # Rows with a large common part hide the blur. It is at most that of single rows, and for what is between,
        # the noise stands in for H, as it does in a regression.
        least = np.maximum(_unblurred(roots, total), roots * _steady_share(left, probes))
        values = np.minimum(values, np.maximum(least, MARGIN * total * np.maximum(noises, usual)))
        values += _ridge(values, singular, np.sum(left * (probes @ vectors.T), axis=0), m)
    # The trace is measured with no bias, so it sets the scale. Probes that showed nothing count in it.
    trace = survey.bend / (survey.calls / 2) * n
    values *= trace / (values[:rank].sum() + values[-1] * (n - rank))
    return Curvatures(
        np.minimum(values, values[0]), vectors, noises * trace, (usual > MISSED * noises) | (sizes <= IDLE)
    )


def _held_out(scores: Vector, rank: int) -> Vector:
    """The largest singular values, cross-validated, or so few products would spread them far apart."""
    squares = np.zeros(rank)
    for fold in range(FOLDS):
        out = np.arange(len(scores)) % FOLDS == fold
        axes = np.linalg.svd(scores[~out], full_matrices=False)[2][:rank]
        squares += np.sum((scores[out] @ axes.T) ** 2, axis=0)
    return np.sqrt(np.sort(squares)[::-1])


def _shares(rows: Vector, vectors: Vector) -> Vector:
    """Each vector's share of the rows' squares, and then that of each other direction, if there are any."""
    rows = rows / (float(np.abs(rows).max()) or 1.0)
    along, total = np.sum((rows @ vectors.T) ** 2, axis=0), float(np.sum(rows * rows))
    if others := vectors.shape[1] - len(vectors):
        along = np.append(along, max(total - along.sum(), 0.0) / others)
    return np.asarray(along / (total or 1.0))


def _blur(survey: Survey, products: Vector) -> float:
    """c times the trace, which is the products' noise. H is symmetric, so their asymmetry measures that."""
    m, n = products.shape
    entries = np.array([products @ survey.direction(index) for index in range(m)])
    return n * float(np.sum((entries - entries.T) ** 2)) / (2 * (m - 1))


def _unblurred(roots: Vector, blur: float) -> Vector:
    """The λ for which λ² + blur·λ = root²."""
    return np.asarray(roots * (roots / np.maximum(np.hypot(blur / 2, roots) + blur / 2, TINY)))


def _steady_share(left: Vector, probes: Vector) -> Vector:
    """Of each singular value: what is surely H's own, since a linear map of the probes explains it."""
    m, n = probes.shape
    unexplained = (1 - np.sum((left.T @ probes) ** 2, axis=1)) * m / (m - n)
    return np.asarray(np.sqrt(np.maximum(1 - MARGIN * unexplained, 0.0)))


def _ridge(values: Vector, singular: Vector, cosines: Vector, count: int) -> float:
    """The curvature that every draw surely adds to these values, as a ridge term does. It has no blur.

    `cosines` are between each direction's part of the products and of the probes. They give unbiased but noisy values.
    """
    weights = (singular[-1] / np.maximum(singular, TINY)) ** 2
    total = max(float(weights.sum()), TINY)
    surplus = float(weights @ (singular * cosines - values)) / total
    return max(surplus - 2 * float(singular[-1]) / math.sqrt(count * total), 0.0)
