"""Oracles for worker processes, which start sooner if they need not import a test module."""

import os
from dataclasses import dataclass

import numpy as np

from tests.support.oracles import Quadratic

NOISY = Quadratic.random(4, noise=0.5)


def deep_in_the_simulation(x, rng):
    if rng.random() < 0.1:
        raise FloatingPointError("the mesh folded")
    return NOISY(x, rng)


def sometimes_nan(x, rng):
    return np.nan if rng.random() < 0.02 else 0.0, x


@dataclass
class KillsItsWorkerOnce:
    marker: str

    def __call__(self, x, rng):
        if x.any():
            try:
                os.close(os.open(self.marker, os.O_CREAT | os.O_EXCL))
                os._exit(1)
            except FileExistsError:
                pass
        return NOISY(x, rng)
