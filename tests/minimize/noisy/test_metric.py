"""The metric that surveys learn."""

import numpy as np
import pytest
from scipy import optimize

import csigm
from csigm import domains, penalties
from csigm._driver.problem import checked_problem
from csigm._minimize.noisy.probes import Probes
from csigm._minimize.noisy.rotation import DENSE, MOST_ROWS, Rotation
from csigm._minimize.noisy.spectrum import curvatures
from csigm._minimize.noisy.survey import Survey
from csigm._minimize.noisy.surveyor import LEAST_FACTOR
from tests.checkpoint.editing import header_of
from tests.minimize.noisy.cases import Deviations, Valley, noisy
from tests.support.oracles import assert_same_run

VALLEY = Valley(np.geomspace(1, 1e-6, 6))
LIMIT = 6 / (2 * 8)  # times 1/calls: the mean gap of least squares on all the rows


def surveyed(fun, n):
    problem = checked_problem(noisy(fun), np.zeros(n), seed=0)
    survey = Survey(Probes(problem.pairing, Rotation(np.ones(n))), problem.x0, 0.1, 0, 1)
    while not survey.done:
        assert survey.call(problem.caller)
    return curvatures(survey, survey.gradients - survey.gradients.mean(axis=0))


def random_rotation(n, rank, rng):
    return Rotation(rng.uniform(0.5, 2, n), np.linalg.qr(rng.normal(size=(n, rank)))[0].T, rng.uniform(1, 50, rank))


def matrix(rotation):
    return rotation.dense(np.ones(rotation.root.size), np.eye(rotation.root.size))


def test_a_survey_finds_the_spectrum_through_additive_noise():
    spectrum = np.geomspace(1, 1e-6, 6)
    np.testing.assert_allclose(surveyed(Valley(spectrum, noise=100.0), 6).values, spectrum, rtol=0.5)


def test_a_survey_sees_no_valley_where_there_is_none():
    values = surveyed(Valley(np.ones(30)), 30).values
    assert values[0] < LEAST_FACTOR / 2 * values[-1]


@pytest.mark.parametrize(("batch", "common", "ridge"), [(1, 0, 0), (8, 0, 0), (1, 1, 0), (8, 0, 1e-2)])
def test_a_survey_finds_the_flat_directions_of_random_rows(batch, common, ridge):
    """The root of the products' second moment would put the flattest 30 to 1,000 times too high."""
    n = 12
    root = Valley(np.geomspace(1, 1e-6, n)).root

    def fun(x, rng):
        rows = rng.normal(size=(batch, n)) @ root + 3 * common
        return 0.0, (rows @ x + rng.normal(size=batch)) @ rows / batch + ridge * x

    values, vectors, *_ = surveyed(fun, n)
    real = np.sum(vectors @ (root.T @ root + 9 * common + ridge * np.eye(n)) * vectors, axis=1)
    assert np.abs(np.log(values / real)).max() < np.log(10)


def test_stiffening_multiplies_the_metric_in_the_whitened_variables():
    rng = np.random.default_rng(0)
    before, change = random_rotation(7, 3, rng), random_rotation(7, 2, rng)
    after = before.stiffened(change.spectrum, change.basis)
    expected = matrix(before) + before.dense(change.spectrum - 1, change.basis)
    np.testing.assert_allclose(matrix(after), expected, atol=1e-10)
    large = random_rotation(DENSE + 1, MOST_ROWS, rng)
    assert len(large.stiffened(np.full(4, 9.0), random_rotation(DENSE + 1, 4, rng).basis).basis) == MOST_ROWS


def test_the_low_rank_geometry_is_the_dense_one(backend):
    rng = np.random.default_rng(0)
    rotation, problem = random_rotation(9, 3, rng), checked_problem(noisy(VALLEY), np.zeros(9))
    centre, v = rng.normal(size=(2, 9))
    subproblem, H = rotation.pairing(problem).subproblem(centre.copy(), backend), matrix(rotation)
    np.testing.assert_allclose(subproblem.solve(v, 2.0, 1.0), [centre - np.linalg.solve(H, v) / 2, -v / 2])
    np.testing.assert_allclose(subproblem.norm(v) ** 2, v @ H @ v)
    np.testing.assert_allclose(subproblem.dual_norm(v) ** 2, v @ np.linalg.solve(H, v))
    np.testing.assert_allclose(subproblem.distance(centre + v), v @ H @ v / 2)


@pytest.mark.parametrize(
    "options",
    [{}, {"penalty": penalties.SquaredL2(1e-12)}, {"domain": domains.Box(-1e4, 1e4)}, {"domain": domains.Ball(1e5)}],
)
def test_a_rotated_valley_is_solved_to_the_statistical_limit(options):
    results = [csigm.minimize(noisy(VALLEY), np.zeros(6), max_calls=2000, seed=seed, **options) for seed in range(3)]
    assert np.median([VALLEY.gap(result.x) for result in results]) < 3 * LIMIT / 2000


def test_so_is_one_whose_draws_have_kinks():
    valley = Deviations(np.geomspace(1, 1e-4, 8))
    results = [csigm.minimize(noisy(valley), np.zeros(8), max_calls=3000, seed=seed) for seed in range(3)]
    limit = np.sqrt(np.pi / 2) * 8 / (2 * 4 * 3000)  # tr(H⁻¹S)/(2·calls)
    assert np.median([valley.gap(result.x) for result in results]) < 4 * limit
    assert all(valley.gap(result.x) < result.likely_gap for result in results)


def test_a_metric_is_not_adopted_where_the_gradient_is_within_its_noise(tmp_path):
    csigm.minimize(noisy(VALLEY), VALLEY.solution, max_calls=1000, seed=0, checkpoint=tmp_path / "run")
    sections = header_of((tmp_path / "run").read_bytes())["sections"]
    assert "noisy proposal" in sections
    assert "noisy rotation" not in sections


@pytest.mark.parametrize("by_rows", [False, True])
def test_a_valley_on_the_simplex_is_surveyed_from_within_and_ends_in_no_false_success(by_rows):
    """A portfolio with one strong factor. The iterates' scatter says little of the other directions."""
    n, solution = 5, np.array([0.1, 0.3, 0.2, 0.25, 0.15])
    root = np.vstack([np.linspace(0.5, 1.5, n), 0.01 * np.eye(n)])

    def fun(x, rng):
        assert x.min() >= 0
        assert abs(x.sum() - 1) < 1e-8
        rows = rng.normal(size=(4, n + 1)) @ root
        residuals = rows @ (x - solution) + 0.01 * rng.normal(size=4)
        return residuals @ residuals / 8, residuals @ rows / 4

    rows = {"domain": domains.NonNegative(), "constraints": optimize.LinearConstraint(np.ones(n), 1, 1)}
    options = rows if by_rows else {"domain": domains.Simplex()}
    result = csigm.minimize(noisy(fun), np.eye(n)[0], target=2e-6, max_calls=3000, seed=0, **options)
    assert result.success
    assert np.sum((root @ (result.x - solution)) ** 2) / 2 < result.likely_gap


def test_asking_for_the_bound_leaves_the_iterates_alone():
    """Under rows, where the bound's projections share a warm start with the steps'."""
    rows = optimize.LinearConstraint(np.ones(4), 1, 1)
    options = {"domain": domains.NonNegative(), "constraints": rows, "max_calls": 900, "seed": 0}
    oracle = noisy(Valley(np.geomspace(1, 0.3, 4)))
    plain = csigm.minimize(oracle, np.zeros(4), **options)
    asking = csigm.minimize(oracle, np.zeros(4), progress=True, **options)
    assert_same_run(asking, plain)


def test_surveys_keep_within_the_bounds():
    upper = np.where(np.arange(6) < 2, VALLEY.solution - 10, np.inf)

    def fun(x, rng):
        assert (x <= upper).all()
        return VALLEY(x, rng)

    result = csigm.minimize(noisy(fun), np.zeros(6), domain=domains.Box(-np.inf, upper), max_calls=2000, seed=0)
    best = optimize.lsq_linear(VALLEY.root, VALLEY.root @ VALLEY.solution, (-np.inf, upper), "bvls").cost
    assert VALLEY.gap(result.x) - best < result.likely_gap < 50 * LIMIT / 2000


def test_a_few_steep_directions_among_many_variables():
    n, rng = 1000, np.random.default_rng(0)
    steep, solution = np.linalg.qr(rng.normal(size=(n, 3)))[0].T * 1e3, rng.normal(size=n)
    solution -= steep @ solution @ steep / 1e6

    def fun(x, rng):
        gradient = x - solution + steep @ x @ steep
        return gradient @ (x - solution) / 2, gradient + 0.1 * (rng.normal(size=n) + rng.normal(size=3) @ steep)

    x = csigm.minimize(noisy(fun), np.zeros(n), max_calls=2500, seed=0).x
    assert fun(x, rng)[0] < 5 * 0.01 * n / (2 * 2500)


@pytest.mark.parametrize("domain", [None, domains.Ball(np.linalg.norm(VALLEY.solution) / 20)])
def test_a_run_that_is_broken_in_a_survey_or_after_it_resumes_to_the_same_bits(domain, backend, tmp_path):
    calls, options = iter(range(10**6)), {"domain": domain, "max_calls": 700, "seed": 0, "backend": backend}

    def failing(x, rng):
        if next(calls) % 23 == 22 and len(breaks) < 25:
            raise ConnectionError
        return VALLEY(x, rng)

    breaks = []
    while True:
        try:
            resumed = csigm.minimize(noisy(failing), np.zeros(6), checkpoint=tmp_path / "run", **options)
            break
        except ConnectionError:
            breaks.append(header_of((tmp_path / "run").read_bytes())["sections"])
    assert any({"noisy survey", "noisy rotation"} <= sections.keys() for sections in breaks)
    assert_same_run(resumed, csigm.minimize(noisy(VALLEY), np.zeros(6), **options))


def test_verify_accepts_it():
    report = csigm.verify(csigm.minimize, noisy(VALLEY), np.zeros(6), max_calls=700, seed=0)
    assert report.ok, report
