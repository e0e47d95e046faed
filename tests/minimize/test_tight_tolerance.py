"""Near a solution the gradient is large where a penalty balances it. That must not pass for a scale."""

import numpy as np
import pytest

import csigm
from csigm.losses import LeastSquares
from csigm.penalties import GroupL2


@pytest.mark.parametrize("seed", range(20))
def test_a_group_lasso_succeeds_with_its_optimality_conditions_met(seed):
    rng, groups = np.random.default_rng(seed), np.arange(8).reshape(4, 2)
    A = rng.normal(size=(60, 8))
    loss = LeastSquares(A, A[:, :4] @ rng.normal(size=4) + rng.normal(size=60), intercept=True)
    result = csigm.minimize(loss, penalty=GroupL2(0.5, groups), tol=1e-12, max_calls=200)
    assert result.success, result.message
    x, gradient = result.x[:-1], loss(result.x)[1][:-1]
    np.testing.assert_allclose(GroupL2(0.5, groups).prox(x - gradient, 1), x, rtol=0, atol=1e-7)
