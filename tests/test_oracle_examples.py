"""The examples in C, Cython and Numba compile, run and get the right answer."""

import numpy as np
from sklearn.linear_model import LogisticRegression

from examples.oracles import in_c, in_cython, in_numba


def test_c():
    features, labels = in_c.sample()
    expected = LogisticRegression(C=1 / (0.01 * len(labels)), fit_intercept=False, tol=1e-8).fit(features, labels)
    np.testing.assert_allclose(in_c.main(), expected.coef_[0], atol=0.02)


def test_cython():
    np.testing.assert_allclose(in_cython.main(), [0.7, 0.3, 0], atol=0.02)


def test_numba():
    np.testing.assert_allclose(in_numba.main(), [2, 0, -1], atol=1e-6)
