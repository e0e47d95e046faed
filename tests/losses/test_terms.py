"""The kernels from margins to values, slopes and curvatures."""

from decimal import Decimal, localcontext

import numpy as np
import pytest

from csigm._native.cpu import AVAILABLE_PATHS
from csigm._native.loss_data import DataMatrix, RowTerms
from csigm.losses import Logistic, LogWealth, Poisson, Softmax
from csigm.reference.losses import TERMS
from tests.losses.cases import LAYOUTS, TARGETS, make, matrix

EPSILON = np.finfo(float).eps
SCALAR_KINDS = [kind for kind in TERMS if kind != "softmax"]


def one_term(kind, margin, target=1.0):
    value, slopes, curvatures = RowTerms(kind, 1, np.array([target]), None, 0.3).evaluate(np.array([margin]))
    return value, slopes[0], curvatures[0]


def exact_logistic(t):
    odds = (-t).exp()
    value = (1 + odds).ln() if odds > Decimal("1e-25") else odds
    return value, -odds / (1 + odds), odds / (1 + odds) ** 2


SIGNED = np.concatenate([np.geomspace(1e-12, 700, 150), -np.geomspace(1e-12, 700, 150), np.linspace(-3, 3, 200)])
POSITIVE = np.concatenate([np.geomspace(1e-150, 1e150, 150), np.linspace(0.5, 2, 200), 1 + np.geomspace(1e-15, 1, 50)])


@pytest.mark.parametrize(
    ("kind", "target", "margins", "exact"),
    [
        ("logistic", 1.0, SIGNED, exact_logistic),
        ("poisson", 0.0, SIGNED[SIGNED < 300], lambda t: (t.exp(),) * 3),
        ("log_wealth", 0.0, POSITIVE, lambda t: (-t.ln(), -1 / t, 1 / t**2)),
    ],
)
def test_exp_and_log_are_accurate_to_rounding(kind, target, margins, exact):
    with localcontext() as context:
        context.prec = 50
        expected = [[float(entry) for entry in exact(Decimal(t))] for t in margins]
    np.testing.assert_allclose([one_term(kind, t, target) for t in margins], expected, rtol=4 * EPSILON)


@pytest.mark.parametrize("kind", SCALAR_KINDS)
def test_slopes_and_curvatures_are_the_derivatives(kind):
    for margin in (0.11, 0.9, 1.21, 2.5, 310.0, *(() if kind == "log_wealth" else (-0.4, -6.0))):
        below, at, above = (np.array(one_term(kind, margin + step)) for step in (-1e-5, 0, 1e-5))
        np.testing.assert_allclose((above - below)[:2] / 2e-5, at[1:], rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("kind", TERMS)
def test_kernels_agree_with_their_twins_across_chunks(kind, vector_path):
    rng, rows, outputs = np.random.default_rng(0), 601, 4 if kind == "softmax" else 1
    margins = rng.normal(size=(outputs, rows)) * np.geomspace(1e-3, 200, rows)
    margins = abs(margins) if kind == "log_wealth" else margins
    targets = 1.0 * rng.integers(4, size=rows) if kind == "softmax" else rng.choice([-1.0, 1.0], rows)
    weights = rng.random(rows)
    value, *derivatives = RowTerms(kind, rows, targets, weights, 0.3, outputs).evaluate(margins.ravel())
    values, *expected = TERMS[kind](margins.T.squeeze(), targets, 0.3)
    assert value == pytest.approx(np.mean(weights * values), rel=1e-14)
    for found, wanted in zip(derivatives, expected, strict=True):
        np.testing.assert_allclose(found, (weights * wanted.T).ravel() / rows, rtol=1e-12, atol=1e-18)


@pytest.mark.parametrize("name", TARGETS)
def test_all_vector_paths_round_alike(name, monkeypatch):
    for layout in ("C", "F float32", "CSR"):
        loss, x = make(name, 301, 21, layout=layout, intercept=True)
        replies = set()
        for path in AVAILABLE_PATHS:
            monkeypatch.setenv("CSIGM_VECTOR_PATH", path)
            replies.add(np.append(*loss(x)).tobytes())
        assert len(replies) == 1


@pytest.mark.parametrize("layout", LAYOUTS)
def test_products_with_the_matrix_and_its_squares(layout, vector_path):
    rng = np.random.default_rng(0)
    for rows, columns in [(1, 1), (1, 9), (9, 1), (6, 15), (19, 28)]:
        A = matrix("", rows, columns)
        compiled = DataMatrix(LAYOUTS[layout](A))
        for squared, entries in [(False, A), (True, A**2)]:
            x, y = rng.normal(size=columns).round(), rng.normal(size=rows).round()
            np.testing.assert_allclose(compiled.times(x, squared=squared), entries @ x, atol=1e-13)
            np.testing.assert_allclose(compiled.times(y, True, squared), y @ entries, atol=1e-13)


@pytest.mark.parametrize(
    ("margin", "value", "slope"), [(-800, 800, -1), (800, 0, 0), (40, 4.24835426e-18, -4.24835426e-18)]
)
def test_logistic_at_extreme_margins(margin, value, slope, vector_path):
    loss = Logistic([[1]], [1])
    for reply in loss([margin]), loss._reference()(np.array([1.0 * margin]), 0):
        np.testing.assert_allclose(np.append(*reply), [value, slope], rtol=1e-8)


@pytest.mark.parametrize("name", [name for name in TARGETS if name != "LogWealth"])
@pytest.mark.parametrize("size", [1e3, 1e8, 1e20])
def test_every_loss_stays_finite_at_extreme_margins(name, size):
    loss, x = make(name)
    reply = np.append(*loss(size * x))
    assert np.isfinite(reply).all()
    np.testing.assert_allclose(reply, np.append(*loss._reference()(size * x.ravel(), 0)), rtol=1e-11)


def test_a_confident_softmax_keeps_its_digits():
    value, gradient = Softmax([[1], [0]], [0, 1], weights=[1, 0])([[40, 0]])
    np.testing.assert_allclose(np.append(value, gradient), np.exp(-40) * np.array([1, -1, 1]), rtol=1e-14)


def test_ruin_is_infinite_unless_its_weight_is_zero(vector_path):
    A, x = [[1, -2], [1, 1]], np.array([0.5, 0.5])
    assert LogWealth(A)(x)[0] == LogWealth(A)._reference()(x, 0)[0] == np.inf
    ignored = LogWealth(A, weights=[0, 3])
    for reply in ignored(x), ignored._reference()(x, 0):
        np.testing.assert_array_equal(np.append(*reply), [0, -1, -1])


@pytest.mark.parametrize("name", TARGETS)
def test_a_margin_that_is_not_a_number_is_not_hidden(name):
    loss, x = make(name)
    assert not np.isfinite(loss._compiled(1)(np.full(x.size, np.nan))[0])


def test_poisson_is_exact_below_its_cutoff():
    np.testing.assert_allclose(np.append(*Poisson([[1]], [2])([299])), np.exp(299), rtol=1e-15)
