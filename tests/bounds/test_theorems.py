import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from csigm import bounds
from csigm.geometries import Entropy

NOISY = {"L": 7.0, "R": 2.0, "delta": 1e-4, "sigma": 0.5}
magnitudes = st.integers(-4, 4).map(lambda exponent: 10.0**exponent)


@pytest.mark.parametrize("p", [1, 1.4, 2])
def test_exact_forms_against_the_sums_written_out(p):
    (L, R, delta, sigma), k, D, omega = NOISY.values(), 500, 3.0, 2.0
    i = np.arange(k + 1)
    a, b = 2 ** (p - 0.5), 2 ** ((5 - 2 * p) / 4) * p ** ((1 - 2 * p) / 2)
    alpha = ((i + p) / p) ** (p - 1) / a
    beta, B, A = L + b * sigma / R * (i + p + 1) ** (p - 0.5), a * alpha**2, alpha.sum()
    fixed, noise = (beta[-1] * R**2 / 2 + delta * B.sum()) / A, sigma**2 * np.sum(B / (beta - L)) / A
    deviation = fixed + (1 + omega) * noise + 2 * D * sigma * math.sqrt(3 * omega * np.sum(alpha**2)) / A

    for choice in ({"p": p}, {"schedule": (alpha, beta, B)}):
        assert bounds.mean_bound(k, **NOISY, **choice) == pytest.approx(fixed + noise)
        assert bounds.deviation_bound(k, risk=3 / math.e**2, diameter=D, **NOISY, **choice) == pytest.approx(deviation)


def test_closed_and_simple_forms_by_hand():
    ones = {"L": 1, "R": 1, "delta": 1, "sigma": 1, "p": 2}
    closed = 4 * 2**0.5 / 36, 2**2.25 * 8**1.5 / 36, 8 * 4
    simple = 4 * 2**0.5 / 16, 16 * 2**0.5 / 2, 48 * 4
    for form, terms, spread in [("closed", closed, 2 * 4**0.5), ("simple", simple, 4 * 6**0.5 / 2)]:
        assert bounds.mean_bound(4, form=form, **ones) == pytest.approx(sum(terms))
        deviation = bounds.deviation_bound(4, risk=3 / math.e**2, diameter=1, form=form, **ones)
        assert deviation == pytest.approx(sum(terms) + 2 * terms[1] + spread)


@pytest.mark.parametrize("geometry", [None, Entropy()])
@given(st.floats(1, 2), st.sampled_from([0, 1, 2, 9, 1000, 10**12]), st.integers(1, 99), st.tuples(*[magnitudes] * 4))
def test_each_form_is_at_least_the_one_before(geometry, p, steps, batch, constants):
    given = dict(zip(NOISY, constants, strict=True), p=p, batch=batch, geometry=geometry)
    forms = ("exact", "closed", "simple")
    means = [bounds.mean_bound(steps, form=form, size=50, **given) for form in forms]
    deviations = [bounds.deviation_bound(steps, form=form, risk=0.01, diameter=2, **given) for form in forms]
    for values in (means, deviations):
        assert values[0] <= values[1] * (1 + 1e-12) <= values[2] * (1 + 2e-12)


def test_a_batch_gains_its_square_root_only_where_that_is_proved():
    quieter = {**NOISY, "sigma": NOISY["sigma"] / 10}
    assert bounds.mean_bound(99, batch=100, **NOISY) == pytest.approx(bounds.mean_bound(99, **quieter))
    assert bounds.mean_bound(99, batch=100, geometry=Entropy(), size=999, **NOISY) > 2 * bounds.mean_bound(
        99, **quieter
    )
    tails = {"risk": 0.1, "diameter": 1}
    assert bounds.deviation_bound(99, batch=100, **tails, **NOISY) > bounds.deviation_bound(99, **tails, **quieter)


@pytest.mark.parametrize("nu", [0, 0.3, 0.8, 1])
def test_holder_L_is_the_least_that_covers_the_model_error(nu):
    M, delta = 3.0, 0.01
    t = np.geomspace(1e-5, 1e3, 20_000)
    assert bounds.holder_L(M, nu, delta) == pytest.approx(
        np.max((M * t ** (1 + nu) / (1 + nu) - delta) * 2 / t**2), 1e-5
    )


@pytest.mark.parametrize("p", [1, 1.5, 2])
@pytest.mark.parametrize("extra", [{"sigma": 0}, {}, {"geometry": Entropy(), "size": 30}])
def test_budget_is_enough_and_nothing_much_cheaper_is(p, extra):
    constants, target = {**NOISY, **extra, "p": p}, 0.1
    found = bounds.budget(target, **constants)
    assert found.bound == bounds.mean_bound(found.steps, batch=found.batch, **constants) <= target
    assert found.calls == (found.steps + 1) * found.batch
    fewer = int(0.97 * found.calls)
    for batch in np.unique(np.geomspace(1, fewer, 60).astype(int)):
        assert bounds.mean_bound(fewer // batch - 1, batch=batch, **constants) > target


def test_budget_chooses_p_and_names_the_best_target():
    assert bounds.budget(1e-6, L=1, R=1).p == 2
    assert bounds.budget(2e-3, L=1, R=1, delta=1e-3).p < 1.3
    with pytest.raises(ValueError, match="delta") as error:
        bounds.budget(1e-9, p=2, **NOISY)
    best = float(re.search(r"best reachable target is ([^;]+)", str(error.value))[1])
    assert bounds.budget(best, p=2, **NOISY).bound <= best
    assert min(bounds.mean_bound(k, **{**NOISY, "sigma": 0}) for k in range(500)) > 0.99 * best


@pytest.mark.parametrize(("delta", "low", "high"), [(0, 2, 2), (1e-4, 1.1, 1.9), (1, 1, 1)])
def test_best_p_beats_every_other(delta, low, high):
    constants = {"L": 1, "R": 1, "delta": delta}
    p = bounds.best_p(300, **constants)
    assert low <= p <= high
    others = [bounds.mean_bound(300, p=other, **constants) for other in np.linspace(1, 2, 101)]
    assert bounds.mean_bound(300, p=p, **constants) <= min(others) * (1 + 1e-12)


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"L": 0}, "L"),
        ({"R": math.inf}, "R"),
        ({"delta": -1}, "delta"),
        ({"sigma": math.nan}, "sigma"),
        ({"p": 2.5}, "p"),
        ({"batch": 0}, "batch"),
        ({"form": "rough"}, "form"),
        ({"form": "closed", "schedule": (1, 9, 1)}, "form"),
        ({"geometry": Entropy(), "batch": 2}, "size"),
        ({"geometry": "entropy"}, "geometry"),
    ],
)
def test_bad_arguments_are_named(change, name):
    with pytest.raises((ValueError, TypeError), match=f"^{name}"):
        bounds.mean_bound(10, **{**NOISY, **change})
