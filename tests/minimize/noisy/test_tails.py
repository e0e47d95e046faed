"""Large replies are clipped where they balance, and only there."""

import numpy as np
import pytest

import csigm
from tests.minimize.noisy.cases import noisy


def around_zero(noise):
    def fun(x, rng):
        error = noise(rng, x.size)
        return x @ x / 2 + error @ x, x + error

    return noisy(fun)


def cauchy(rng, n):
    return rng.normal(size=n) / rng.normal()


def test_noise_with_no_variance_does_no_harm():
    """The mean of any number of these draws is as wild as one."""
    ends = [csigm.minimize(around_zero(cauchy), np.full(10, 3.0), max_calls=3000, seed=seed).x for seed in range(3)]
    assert np.abs(ends).max() < 0.2


@pytest.mark.parametrize(
    ("noise", "typical"),
    [
        pytest.param(lambda rng, n: rng.normal(size=n) + 100 * (rng.random() < 0.02) - 2, 2.0, id="jumps"),
        pytest.param(lambda rng, n: rng.lognormal(0, 1.5, n) - np.exp(1.125), 2.08, id="lognormal"),
        pytest.param(lambda rng, n: rng.pareto(1.8, n) - 1.25, 0.78, id="Pareto"),
    ],
)
def test_skewed_noise_leads_to_the_minimum_of_the_mean(noise, typical):
    """That is zero. The minimum for the median draw is at `typical`."""
    results = [csigm.minimize(around_zero(noise), np.full(3, typical), max_calls=5000, seed=seed) for seed in range(3)]
    assert abs(np.mean([result.x for result in results])) < typical / 7
    assert all(result.x @ result.x / 2 < result.likely_gap for result in results)


def test_the_backends_clip_alike():
    ours, theirs = (
        csigm.minimize(around_zero(cauchy), np.full(10, 3.0), max_calls=1200, seed=0, backend=backend)
        for backend in ("compiled", "reference")
    )
    np.testing.assert_allclose(ours.x, theirs.x, atol=1e-9)
    assert ours.likely_gap == pytest.approx(theirs.likely_gap, rel=1e-6)


@pytest.mark.parametrize(("upward", "closeness"), [(0.5, 100), (0.6, 15)])
def test_the_bound_allows_for_a_skew_that_clipping_hides(upward, closeness):
    """So few outliers cannot tell these two apart, and in the second, clipping moves x."""

    def noise(rng, n):
        signs = np.where(rng.random(n) < upward, 1, -1)
        return rng.normal(size=n) + 40 * ((rng.random() < 0.01) * signs - 0.01 * (2 * upward - 1))

    results = [csigm.minimize(around_zero(noise), np.ones(10), max_calls=4000, seed=seed) for seed in range(5)]
    ratios = [result.likely_gap / (result.x @ result.x / 2) for result in results]
    assert min(ratios) > 1
    assert np.median(ratios) < closeness
