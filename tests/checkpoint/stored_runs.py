"""The runs whose half-finished checkpoints are kept in a folder for each version of the format.

`python -m tests.checkpoint.stored_runs` writes the present version's files. It never replaces
one: the point of them is that an earlier release wrote them.
"""

from functools import partial
from pathlib import Path

import numpy as np

import csigm
from csigm._checkpoint.file_format import VERSION
from csigm.domains import Ball, Box, Simplex
from csigm.geometries import Entropy
from csigm.losses import Logistic
from csigm.penalties import L1, TotalVariation

# Whole numbers, so that the digests are the same on every machine.
A = np.arange(48.0).reshape(12, 4) ** 2 % 7 - 2
B = np.arange(12.0) % 3
START = [0.25, 0.25, 0.25, 0.25]
SAVED_AT = {"minimize-loss": 2, "minimize-noisy": 60, "minimize-valley": 400}
# Nearly equal columns, which make a rotated valley.
MIXING = 1 + np.eye(4) / 32


def exact(x):
    residual = A @ x - B
    return np.sum(np.hypot(1, residual)) / 12 + x @ x / 2, A.T @ (residual / np.hypot(1, residual)) / 12 + x


def noisy(x, rng):
    value, gradient = exact(x)
    return value, gradient + 0.1 * (rng.random(4) - 0.5)


def valley(x, rng):
    value, gradient = noisy(MIXING @ x, rng)
    return value, gradient @ MIXING


KNOWN = csigm.Oracle(noisy, L=8, sigma=0.1)
RUNS = {
    "sigm": partial(csigm.sigm, KNOWN, START, steps=20, batch=2, R=1, penalty=L1(0.1), domain=Box(-1, 1)),
    "sigm-entropy": partial(csigm.sigm, KNOWN, START, steps=20, R=1, domain=Simplex(), geometry=Entropy()),
    "sigma": partial(csigm.sigma, KNOWN, START, mu=1, R=1, target=0.01, penalty=TotalVariation(0.1), domain=Ball(1)),
    "sigma2": partial(csigm.sigma2, KNOWN, START, mu=1, R=1, target=0.2, risk=0.1),
    "minimize": partial(csigm.minimize, exact, START, penalty=L1(0.01)),
    "minimize-noisy": partial(csigm.minimize, csigm.Oracle(noisy, stochastic=True), START, max_calls=300),
    "minimize-valley": partial(csigm.minimize, csigm.Oracle(valley, stochastic=True), START, max_calls=1500),
    "minimize-loss": partial(csigm.minimize, Logistic(A, B > 0, intercept=True), penalty=L1(0.05)),
}


def saved_at(name):
    return SAVED_AT.get(name, 4)


def stored_file(version, name, backend):
    return Path(__file__).with_name(f"version{version}") / f"{name}-{backend}.ckpt"


def write(name, backend):
    def stop(state):
        if state.nit == saved_at(name):
            raise StopIteration

    path = stored_file(VERSION, name, backend)
    path.parent.mkdir(exist_ok=True)
    if not path.exists():
        history = (name, backend) == ("sigm", "compiled")
        result = RUNS[name](seed=0, backend=backend, callback=stop, checkpoint=path, history=history)
        assert result.status == csigm.Status.CALLBACK


if __name__ == "__main__":
    for run in RUNS:
        write(run, "compiled")
        write(run, "reference")
