"""What any release has stored, this one resumes."""

import shutil

import numpy as np
import pytest

import csigm
from tests.checkpoint.stored_runs import MIXING, RUNS, START, exact, saved_at, stored_file

STORED = [(1, name) for name in RUNS if name != "minimize-valley"] + [(2, name) for name in RUNS]
NOISY_LIMIT = 4 * 0.1**2 / 12 / 2  # tr(H⁻¹S)/2, at most


@pytest.mark.parametrize(("version", "name"), STORED)
def test_a_stored_run_goes_on_from_where_it_was(version, name, backend, tmp_path):
    steps, options = [], {"seed": 0, "backend": backend, "history": True}
    path = shutil.copy(stored_file(version, name, backend), tmp_path)
    resumed = RUNS[name](checkpoint=path, callback=lambda state: steps.append(state.nit), **options)
    unbroken = RUNS[name](**options)
    # The solver for built-in losses stores the start of its stage, which here is one step back.
    assert steps[0] == saved_at(name) + (name != "minimize-loss")
    assert resumed.status == unbroken.status
    if name in ("minimize-noisy", "minimize-valley"):
        # The noisy method may change between releases, so two runs agree only as far as each is near the minimum.
        x = MIXING @ resumed.x if name == "minimize-valley" else resumed.x
        assert exact(x)[0] - csigm.minimize(exact, START).fun < 5 * NOISY_LIMIT / resumed.nfev
    else:
        np.testing.assert_allclose(resumed.x, unbroken.x, atol=1e-6)
    if (name, backend) == ("sigm", "compiled"):
        np.testing.assert_allclose(resumed.history.fun, unbroken.history.fun)
