"""`likely_gap`, `target` and `fun_error`. benchmarks/noisy_bound.py measures the coverage closely."""

import numpy as np
import pytest
from scipy import optimize, stats

import csigm
from csigm import Status, domains, geometries, penalties
from csigm._minimize.noisy.bound import Bound
from tests.minimize.noisy.cases import PLAIN, Deviations, Regression, Valley, gap, noisy, unknown
from tests.support.oracles import Quadratic, assert_same_run

ZERO = np.zeros(8)


def test_it_holds_as_often_as_asked_and_is_close():
    quadratic, gaps = Quadratic(np.ones(1), np.ones(1), 1.0), {}
    for confidence in (0.6, 0.95):
        options = {"max_calls": 1000, "confidence": confidence}
        results = [csigm.minimize(unknown(quadratic), [0.0], seed=seed, **options) for seed in range(40)]
        gaps[confidence] = np.array([(gap(quadratic, each.x), each.likely_gap) for each in results], float).T
    np.testing.assert_array_equal(gaps[0.6][0], gaps[0.95][0])
    assert 0.45 <= np.mean(np.less(*gaps[0.6])) < 0.9 <= np.mean(np.less(*gaps[0.95]))
    assert np.nanmedian(gaps[0.95][1]) < 10 * np.mean(gaps[0.95][0])


def test_a_target_ends_the_run_on_the_bound(backend):
    result = csigm.minimize(unknown(PLAIN), ZERO, target=0.03, seed=0, backend=backend)
    assert result.success
    assert result.gap is None
    assert gap(PLAIN, result.x) <= result.likely_gap <= 0.03
    assert result.nfev < 4000


def test_a_target_that_is_out_of_reach_is_no_success():
    result = csigm.minimize(unknown(PLAIN), ZERO, target=1e-6, max_calls=2000, seed=0)
    assert result.status == Status.MAX_CALLS
    assert result.likely_gap > 1e-6


def test_a_run_that_met_its_target_resumes_for_a_smaller_one(tmp_path):
    for target in (0.05, 0.05, 0.01):
        result = csigm.minimize(unknown(PLAIN), ZERO, target=target, seed=0, checkpoint=tmp_path / "run")
        assert result.success
        assert result.likely_gap <= target
        if target == 0.05:
            assert_same_run(result, csigm.minimize(unknown(PLAIN), ZERO, target=target, seed=0))


def test_a_flat_direction_that_the_noise_hides_is_in_the_bound():
    """The iterates hardly move along it, and their scatter alone would promise far less than the real gap."""
    valley = Valley(np.array([1, 1, 1, 1e-6]), noise=1.0)
    results = [csigm.minimize(noisy(valley), np.zeros(4), max_calls=2000, seed=seed) for seed in range(4)]
    bounded = [result for result in results if result.likely_gap is not None]
    assert len(bounded) >= 2
    assert all(result.likely_gap > valley.gap(result.x) > 0.01 for result in bounded)


def test_the_bias_of_averaging_at_a_kink_is_in_the_bound():
    def fun(x, rng):
        error = rng.normal(size=4)
        return np.abs(x - 1).sum() + 0.7 * (x - 1).sum() + error @ x, np.sign(x - 1) + 0.7 + error

    for seed in range(3):
        result = csigm.minimize(noisy(fun), np.zeros(4), max_calls=2000, seed=seed)
        real = np.abs(result.x - 1).sum() + 0.7 * (result.x - 1).sum()
        assert real < result.likely_gap < 30 * real


def test_so_is_the_bias_between_kinks_that_are_finer_than_the_scatter():
    """A newsvendor whose demands are whole numbers."""
    means, ratio, demands = np.linspace(5, 20, 5), np.linspace(0.3, 0.7, 5), np.arange(80)[:, None]

    def truth(x):
        return ratio @ x - np.sum(stats.poisson.pmf(demands, means) * np.minimum(x, demands))

    def fun(x, rng):
        demand = rng.poisson(means)
        return ratio @ x - np.minimum(x, demand).sum(), ratio - (x < demand)

    for seed in range(5):
        result = csigm.minimize(noisy(fun), np.zeros(5), max_calls=4000, seed=seed)
        assert truth(result.x) - truth(stats.poisson.ppf(1 - ratio, means)) < result.likely_gap


def test_where_no_survey_can_look_it_allows_for_flatter_directions():
    valley, geometry = Valley(np.geomspace(1, 1e-4, 20)), geometries.Euclidean(np.ones(20))
    results = [
        csigm.minimize(noisy(valley), np.zeros(20), geometry=geometry, max_calls=700, seed=seed) for seed in range(6)
    ]
    bounded = [result for result in results if result.likely_gap is not None]
    assert bounded
    assert all(result.likely_gap > valley.gap(result.x) for result in bounded)


def test_a_long_slope_with_no_curvature_is_gone_down_and_is_no_success_on_the_way():
    valley = Deviations(np.full(8, 1e-8))
    for seed in range(3):
        result = csigm.minimize(noisy(valley), np.zeros(8), target=0.1, max_calls=5000, seed=seed)
        assert result.success
        assert valley.gap(result.x) < result.likely_gap


def test_with_no_curvature_the_domain_bounds_the_gap():
    slope = np.array([1.0, 0.01, -0.01])
    oracle = noisy(lambda x, rng: (slope @ x, slope + rng.normal(size=3)))
    result = csigm.minimize(oracle, np.zeros(3), domain=domains.Box(-1, 1), max_calls=2000, seed=0)
    assert slope @ result.x + 1.02 <= result.likely_gap < 0.5


def test_linear_constraints_hold_at_every_call():
    quadratic, points = Quadratic(np.ones(4), np.array([2.0, 1, 0.5, -1]), 1.0), []
    rows = optimize.LinearConstraint([[1, 1, 1, 1], [1, -1, 0, 0]], [2, -np.inf], [2, 0.5])
    oracle = noisy(lambda x, rng: (points.append(x), quadratic(x, rng))[1])
    result = csigm.minimize(oracle, np.zeros(4), domain=domains.NonNegative(), constraints=rows, target=0.03, seed=0)
    assert result.success
    assert gap(quadratic, result.x) - gap(quadratic, np.array([1.25, 0.75, 0, 0])) <= result.likely_gap
    values = np.array(points) @ rows.A.T
    assert np.min(points) >= 0
    assert np.abs(values[:, 0] - 2).max() < 1e-8
    assert values[:, 1].max() < 0.5 + 1e-8


@pytest.mark.parametrize(
    ("fun", "calls", "reason"),
    [
        (PLAIN, 300, "under 400 draws"),
        (lambda x, rng: (0.0, ZERO), 2000, "all zero"),
        (lambda x, rng: (x[0] + x[1:] @ x[1:], np.r_[1, 2 * x[1:]] + rng.normal(size=8)), 2000, "unbounded"),
    ],
)
def test_where_no_bound_can_be_trusted_the_message_says_why(fun, calls, reason):
    result = csigm.minimize(noisy(fun), ZERO, max_calls=calls, target=1e300, seed=0)
    assert (result.status, result.likely_gap) == (Status.MAX_CALLS, None)
    assert reason in result.message


def test_the_calls_that_would_halve_it():
    for bound in (Bound(1.0, 0.0), Bound(0.0, 1.0), Bound(2.0, 3.0)):
        growth = bound.halving()
        assert bound.quick / growth + bound.slow / growth**0.5 == pytest.approx(bound.gap / 2)


def test_the_progress_bar_shows_it(capsys):
    csigm.minimize(unknown(PLAIN), ZERO, max_calls=2000, seed=0, progress=True)
    assert "likely gap 0.0" in capsys.readouterr().err


def test_fun_is_unbiased_and_has_its_standard_error():
    """With so few calls, the mean over the run's own would be far too high."""
    problem, penalty, scores = Regression.random(), penalties.L1(0.1), []
    for seed in range(30):
        result = csigm.minimize(noisy(problem), np.zeros(6), penalty=penalty, max_calls=500, seed=seed)
        truth = np.mean((problem.A @ result.x - problem.b) ** 2) / 2 + penalty(result.x)
        scores.append((result.fun - truth) / result.fun_error)
    assert abs(np.mean(scores)) < 0.6
    assert 0.6 < np.std(scores) < 1.6


def test_an_exact_oracle_has_the_fields_too():
    result = csigm.minimize(lambda x: PLAIN(x), ZERO)
    assert (result.likely_gap, result.fun_error) == (None, 0)


@pytest.mark.parametrize(
    ("confidence", "error"), [(1, ValueError), (95, ValueError), (0.05, ValueError), ("high", TypeError)]
)
def test_a_bad_confidence(confidence, error):
    with pytest.raises(error, match="confidence"):
        csigm.minimize(unknown(PLAIN), ZERO, confidence=confidence)


def test_a_resumed_run_is_bounded_at_the_confidence_that_it_asks_for(tmp_path):
    options = {"seed": 0, "target": 0.05, "checkpoint": tmp_path / "run"}
    lax, strict = (csigm.minimize(unknown(PLAIN), ZERO, confidence=each, **options) for each in (0.6, 0.999))
    assert lax.success
    assert strict.nfev > 2 * lax.nfev


def test_no_success_is_claimed_until_the_hessian_has_been_measured():
    oracle, x0 = unknown(Quadratic.random(100, noise=0.1)), np.zeros(100)
    short, long = (csigm.minimize(oracle, x0, target=1e3, max_calls=calls, seed=0) for calls in (750, 3000))
    assert short.status == Status.MAX_CALLS
    assert "flat direction" in short.message
    assert long.success
