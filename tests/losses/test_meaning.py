"""The losses mean what their formulas say."""

import numpy as np
import pytest
from scipy import sparse, special
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn import metrics

import csigm
from csigm import losses
from csigm.losses import LeastSquares, Quadratic
from csigm.penalties import L1
from tests.losses.cases import TARGETS, assert_same_reply, make, matrix, uneven_weights

VALUES = {
    "LeastSquares": lambda t, w, b: metrics.mean_squared_error(b, t, sample_weight=w) / 2,
    "Logistic": lambda t, w, b: metrics.log_loss(b, special.expit(t), sample_weight=w),
    "LogWealth": lambda t, w: -np.average(np.log(t), weights=w),
    "Huber": lambda t, w, b, d: (
        np.average(np.where(abs(t - b) < d, (t - b) ** 2, d * (2 * abs(t - b) - d)), weights=w) / 2
    ),
    "Quantile": lambda t, w, b, q: metrics.mean_pinball_loss(b, t, alpha=q, sample_weight=w),
    "SquaredHinge": lambda t, w, b: np.average(np.clip(1 - np.where(b, t, -t), 0, None) ** 2, weights=w),
    "Poisson": lambda t, w, b: np.average(np.exp(t) - b * t, weights=w),
    "Softmax": lambda t, w, b: metrics.log_loss(b, special.softmax(t, axis=1), sample_weight=w),
}


@pytest.mark.parametrize("name", TARGETS)
def test_value_and_gradient_match_an_independent_formula(name):
    rng, A, weights = np.random.default_rng(0), matrix(name, 30, 4), uneven_weights(30)
    arguments = TARGETS[name](rng, 30)
    loss = getattr(losses, name)(A, *arguments, weights=weights, intercept=True)
    x, direction = rng.random(loss.shape), rng.normal(size=loss.shape)

    def formula(x):
        return VALUES[name](A @ x[:-1] + x[-1], weights, *arguments)

    value, gradient = loss(x)
    assert value == pytest.approx(formula(x), rel=1e-12)
    difference = (formula(x + 1e-6 * direction) - formula(x - 1e-6 * direction)) / 2e-6
    assert np.vdot(gradient, direction) == pytest.approx(difference, rel=1e-6)


@pytest.mark.parametrize("scale", [1e-300, 1, 1e307])
def test_weights_count_as_repeated_rows(scale):
    A, b, counts = matrix("", 6, 3), np.arange(6.0), np.array([9, 0, 1, 9, 9, 2])
    repeated = LeastSquares(np.repeat(A, counts, axis=0), np.repeat(b, counts))
    assert_same_reply(LeastSquares(A, b, weights=scale * counts)([1, 2, 3]), repeated([1, 2, 3]))


@pytest.mark.parametrize("weights", [None, [0, 500, 1, 0, 0, 30, 200, 0]])
def test_rows_are_drawn_in_proportion_to_their_weights(weights):
    draws = 200_000
    # At this point each drawn row adds one to its own entry of the gradient.
    loss = LeastSquares(np.eye(8), np.zeros(8), weights=weights, batch_size=draws)
    frequencies, expected = loss(np.ones(8), np.random.default_rng(0))[1], loss(np.ones(8))[1]
    assert (abs(frequencies - expected) <= 4 * np.sqrt(expected / draws)).all()
    assert (frequencies != expected).any()


@pytest.mark.parametrize("classes", [2, 5, 12, 13, 27])
@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_array])
def test_sparse_softmax_with_any_number_of_classes(classes, form):
    A, labels = matrix("", 60, 7), np.arange(60) % classes
    x = np.random.default_rng(0).normal(size=(8, classes))
    dense, other = (losses.Softmax(data, labels, intercept=True) for data in (A, form(A)))
    assert_same_reply(other(x), dense(x))


@pytest.mark.parametrize("name", ["Logistic", "Softmax", "Huber"])
def test_the_backends_agree_step_by_step(name):
    loss, _ = make(name, layout="CSR", weighted=True, intercept=True, batch_size=4)
    assert csigm.verify(csigm.sigm, loss, steps=30, R=2, penalty=L1(0.01), seed=3).ok


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, sparse.csc_array])
def test_a_scalar_penalty_leaves_the_intercept_free(form):
    loss = LeastSquares(form(np.array([[0], [1], [0], [3]])), [100, 102, 100, 106], intercept=True)
    np.testing.assert_allclose(csigm.sigm(loss, steps=100_000, penalty=L1(0.3)).x, [1.8, 100.2], rtol=1e-6)


def scribbling_operator(Q):
    def times(x):
        product = Q @ x
        x[:] = np.nan
        return product

    return LinearOperator(Q.shape, times, dtype=float)


@pytest.mark.parametrize(
    "form", [np.asarray, np.asfortranarray, sparse.csr_array, sparse.coo_array, aslinearoperator, scribbling_operator]
)
def test_a_quadratic_in_every_form(form):
    root, c = matrix("", 40, 9), np.arange(9.0)
    Q = root.T @ root
    loss = Quadratic(form(Q), c)
    assert_same_reply(loss(c), (c @ Q @ c / 2 + c @ c, Q @ c + c))
    assert_same_reply(loss._reference()(c, 0), loss(c))
    np.testing.assert_allclose(csigm.sigm(loss, steps=500).x, np.linalg.solve(Q, -c), atol=1e-3)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_only_the_symmetric_part_of_a_matrix_counts(form):
    assert_same_reply(Quadratic(form(np.array([[2.0, 2], [0, 3]])))([1, 2]), (9, [4, 7]))


def test_a_symmetric_matrix_is_used_in_place_and_shared_among_threads():
    root = matrix("", 50, 700)
    Q, x = root.T @ root, np.ones(700)
    loss = Quadratic(Q)
    assert np.shares_memory(loss._Q, Q)
    shared = loss._compiled(2)
    assert {np.append(*shared(x)).tobytes() for _ in range(6)} == {np.append(*loss._compiled(1)(x)).tobytes()}
    assert shared.pool.workers == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.ones((2, 3)),), "Q must be square"),
        ((np.diag([1, -1]),), r"Q\[1, 1\] is -1.0, so Q is not positive semidefinite"),
        (([[1, np.nan], [0, 1]],), r"Q\[0, 1\] is nan"),
        ((np.eye(2), [1, 2, 3]), "c has shape"),
        ((aslinearoperator(np.array([[1.0, 1], [0, 1]])),), "Q is not symmetric"),
        ((aslinearoperator(1j * np.eye(2)),), "complex"),
    ],
)
def test_a_bad_quadratic_is_refused(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Quadratic(*arguments)
