import math
import re
import tracemalloc
from math import e

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from csigm import bounds
from csigm.bounds._plan import checked_task
from csigm.bounds._planning import Stages
from csigm.geometries import Entropy, PNorm

# L, sigma, R, target, and the calls of the printed plan and of a tight plan that shrinks R² by e a stage; mu = 1.
TABLE = [
    (100, 1, 1, 1e-3, 39_085_520, 11_046),
    (1e4, 1, 10, 1e-3, 57_412_584, 14_351),
    (10, 5, 1, 1e-2, 135_018_832, 27_779),
    (1e4, 0, 1, 1e-8, 14_934, 5_868),
]


def best_target(target, **constants):
    with pytest.raises(ValueError, match="out of reach") as error:
        bounds.plan(target, **constants)
    return float(re.search(r"best reachable target is ([^;]+)", str(error.value))[1])


@pytest.mark.parametrize(("L", "sigma", "R", "target", "printed", "tight"), TABLE)
def test_call_counts(L, sigma, R, target, printed, tight):
    constants = {"L": L, "mu": 1, "sigma": sigma, "R": R}
    assert bounds.plan(target, p=2, plan="paper", **constants).calls == printed
    assert bounds.plan(target, **constants).calls <= bounds.plan(target, p=2, **constants).calls <= tight


def test_the_printed_plan_of_sigma2_against_the_formulas_written_out():
    L, mu, R, delta, sigma, risk, p, target = 20, 2, 3, 1e-9, 0.1, 0.05, 1.5, 1e-2
    plan = bounds.plan(target, L=L, mu=mu, R=R, delta=delta, sigma=sigma, risk=risk, p=p, plan="paper")
    count, condition = math.ceil(math.log(mu * R**2 / target)), 6 * e * 4 * 2**0.5 * L / mu
    steps, omega = math.ceil(condition ** (1 / p)), math.log(3 * count / risk)
    lasting = 2**p * e * 48 * delta / (mu * (e - 1)) * condition ** ((p - 1) / p)
    assert len(plan.stages) == count
    for k, stage in enumerate(plan.stages):
        scale = e ** (k + 2) * sigma**2 / (mu**2 * R**2 * steps)
        assert stage.steps == steps
        assert stage.batch == max(math.ceil(36 * 512 * (1 + omega) ** 2 * scale), math.ceil(144 * 48 * omega * scale))
        assert stage.radius**2 == pytest.approx(R**2 * e**-k + lasting * (1 - e**-k), rel=1e-12)
    theorem = bounds.sigma2_bound(count, L=L, mu=mu, R=R, delta=delta, p=p)
    assert plan.bound <= theorem == pytest.approx(mu / 2 * (R**2 * e**-count + lasting), rel=1e-12)


def test_theorem_4_1_by_hand():
    expected = 2 * e**-3 + 48 * e * 2 / (e - 1) * math.sqrt(4 * e * 4 * 2**0.5 * 9) * 1e-5
    assert bounds.sigma_bound(3, L=9, mu=1, R=2, delta=1e-5) == pytest.approx(expected)


problems = st.fixed_dictionaries(
    {
        "L": st.sampled_from([1e-4, 0.7, 30, 1e3]),
        "mu": st.sampled_from([0.5, 3]),
        "R": st.sampled_from([0.01, 1, 20]),
        "sigma": st.sampled_from([0, 0.003, 0.03]),
        "risk": st.sampled_from([None, 0.1]),
        "p": st.floats(1, 2),
    }
)


@pytest.mark.parametrize("kind", ["tight", "paper"])
@given(problems, st.sampled_from([0, 1e-9]), st.sampled_from([1e-3, 0.1, 100]))
def test_each_stage_earns_its_bound_by_plain_sums_over_what_is_run(kind, constants, delta, target):
    L, mu, R, sigma, risk = (constants[name] for name in ("L", "mu", "R", "sigma", "risk"))
    plan = bounds.plan(target, delta=delta, plan=kind, **constants)
    staged = Stages(checked_task(L, mu, R, delta, sigma, risk), plan)
    omega = 0 if risk is None else math.log(3 * len(plan.stages) / risk)
    for index, (planned, stage) in enumerate(zip(plan.stages, staged.stages, strict=True)):
        assert planned.radius >= R * (1 - 1e-12)
        assert stage.ball == (math.inf if risk is None else planned.radius)
        for steps in (stage.steps // 2, stage.steps):
            alpha, beta, B = stage.sequences.at(np.arange(steps + 1))
            noise = sigma / math.sqrt(stage.batch)
            total = beta[-1] * R**2 / 2 + delta * B.sum() + 4 * R * noise * math.sqrt(3 * omega * np.sum(alpha**2))
            if sigma:
                total += (1 + omega) * noise**2 * np.sum(B / (beta - L)) / 2
            assert total / alpha.sum() <= staged.bound_after(index, steps) * (1 + 1e-9)
        R = math.sqrt(2 * planned.bound / mu)
    assert plan.bound <= target


@given(problems, st.sampled_from([1e-3, 0.1, 100]))
def test_the_closed_form_covers_the_printed_plan(constants, target):
    assert bounds.plan(target, plan="paper", **constants).calls <= bounds.call_bound(target, **constants)


def test_the_closed_form_is_close_to_the_printed_one():
    printed = (1 + math.sqrt(62 * 100)) * (1 + math.log(1e3)) + 96_000 / 1e-3
    assert bounds.call_bound(1e-3, L=100, mu=1, R=1, sigma=1) == pytest.approx(printed, rel=0.02)


@pytest.mark.parametrize("kind", ["tight", "paper"])
@settings(max_examples=12)
@given(problems, st.booleans(), st.sampled_from([1e-25, 1e-7, 0.3]))
def test_the_best_reachable_target_is_accepted(kind, constants, choose_p, delta):
    constants = {**constants, "delta": delta, "plan": kind, "p": None if choose_p else constants["p"]}
    best = best_target(delta / 2, **constants)
    plan = bounds.plan(best, **constants)
    assert plan.bound <= best
    assert plan.calls < 2**62


@pytest.mark.parametrize("p", [1.2, 2])
@pytest.mark.parametrize(("L", "R"), [(0.1, 1), (40, 1), (40, 0.01)])
def test_the_tight_plan_refuses_only_what_no_stages_reach(p, L, R):
    mu, delta = 1, 1e-3
    alpha = (np.arange(3000) / p + 1) ** (p - 1)
    gaps = [mu * R**2 / 2]
    for _ in range(200):  # always the best stage, with no noise
        gaps.append(np.min((L * gaps[-1] / mu + delta * np.cumsum(alpha**2)) / np.cumsum(alpha)))
    floor = min(gaps[1:])
    constants = {"L": L, "mu": mu, "R": R, "delta": delta, "sigma": 1, "p": p}
    assert bounds.plan(floor * (1 + 1e-8), **constants).bound <= floor * (1 + 1e-8)
    assert floor < best_target(floor * (1 - 1e-8), **constants) < 1.01 * floor


def test_p_falls_as_the_target_nears_delta():
    chosen = [bounds.plan(target, L=1e3, mu=1, R=10, delta=1e-4).p for target in (1, 1e-3, 1.01e-4)]
    assert chosen[0] == 2 > chosen[1] > chosen[2] == 1


@pytest.mark.parametrize("kind", ["tight", "paper"])
def test_a_loose_target_still_gets_a_stage_since_R_does_not_bound_the_gap(kind):
    assert len(bounds.plan(10, L=1e4, mu=1, R=1, plan=kind).stages) == 1


@pytest.mark.parametrize("kind", ["tight", "paper"])
@pytest.mark.parametrize("p", [None, 1])
def test_a_vast_condition_number_takes_little_memory(kind, p):
    tracemalloc.start()
    plan = bounds.plan(1e-6, L=1e12, mu=1, R=1, sigma=1, p=p, plan=kind)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert plan.calls > 1e6
    assert peak < 2e6


@pytest.mark.parametrize("scale", [1e-120, 1e120])
def test_the_units_of_the_objective_change_nothing(scale):
    def counts(s):
        plan = bounds.plan(1e-3 * s, L=50 * s, mu=s, R=2, delta=1e-5 * s, sigma=0.3 * s)
        return [stage[:2] for stage in plan.stages]

    assert counts(scale) == counts(1)


def test_geometries():
    constants = {"L": 10, "mu": 1, "R": 1, "sigma": 1, "size": 100}
    assert bounds.plan(0.01, geometry=PNorm(2), **constants) == bounds.plan(0.01, **constants)
    assert bounds.plan(0.01, geometry=PNorm(1.25), **constants).calls > 3 * bounds.plan(0.01, **constants).calls
    with pytest.raises(ValueError, match="geometry=Entropy"):
        bounds.plan(0.01, geometry=Entropy(), **constants)
    with pytest.raises(ValueError, match="sigma2 needs a Euclidean"):
        bounds.plan(0.01, geometry=PNorm(1.25), risk=0.1, **constants)


def test_a_plan_prints_as_a_table():
    lines = str(bounds.plan(1e-3, L=100, mu=1, R=1, sigma=1, p=2, plan="paper")).splitlines()
    assert lines[0] == "sigma, paper plan, p = 2: 39,085,520 calls, mean gap <= 0.000456"
    assert lines[1].split() == ["stage", "steps", "batch", "calls", "radius", "bound"]
    assert lines[2].split() == ["0", "79", "767", "61,360", "1", "0.184"]
    assert len(lines) == 9
