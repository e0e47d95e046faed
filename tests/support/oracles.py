"""One quadratic, as every kind of oracle."""

import ctypes
import os
import shlex
import subprocess
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

import csigm


@cache
def _folder():
    return tempfile.TemporaryDirectory()


@cache
def library_path():
    path = f"{_folder().name}/oracles.so"
    flags = ["-O2", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC", f"-I{csigm.get_include()}"]
    source = Path(__file__).with_name("oracles.c")
    subprocess.run([*shlex.split(os.environ.get("CC", "cc")), *flags, source, "-o", path, "-lm"], check=True)
    return path


@cache
def library():
    return ctypes.CDLL(library_path())


@dataclass(frozen=True)
class Quadratic:
    """Σ curvature·(x − target)²/2, with Gaussian noise of scale `noise` in each entry of the gradient."""

    curvature: np.ndarray
    target: np.ndarray
    noise: float = 0.0

    @classmethod
    def random(cls, n, noise=0.0, seed=0):
        rng = np.random.default_rng(seed)
        return cls(rng.uniform(0.2, 2, n), rng.normal(size=n), noise)

    def __call__(self, x, rng=None):
        gradient = self.curvature * (x - self.target)
        value = np.sum(gradient * (x - self.target)) / 2
        return value, gradient if rng is None else gradient + self.noise * rng.normal(size=x.shape)

    @property
    def constants(self):
        return {"L": self.curvature.max(), "sigma": self.noise * np.sqrt(self.target.size)}

    @property
    def user_data(self):
        return np.concatenate([[self.noise], self.curvature, self.target])

    def oracle(self, language="python", **constants):
        if language == "c":
            return csigm.Oracle(library().quadratic, user_data=self.user_data, **self.constants | constants)
        return csigm.Oracle(self, **self.constants | constants)


def assert_same_run(one, other):
    assert (one.status, one.nit, one.nfev, one.fun) == (other.status, other.nit, other.nfev, other.fun)
    np.testing.assert_array_equal(one.x, other.x)
