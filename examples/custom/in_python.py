"""A penalty and a domain of your own, in Python: a dead zone round zero, within a slab."""

from __future__ import annotations

import numpy as np

import csigm
from csigm.domains import Domain
from csigm.penalties import Penalty


class DeadZone(Penalty):
    """Σ max(|xᵢ| − width, 0): entries are free until they leave [−width, width]."""

    def __init__(self, width: float) -> None:
        self.width = width

    def __call__(self, x):
        return np.maximum(np.abs(x) - self.width, 0).sum()

    def prox(self, v, step=1.0):
        return v - np.sign(v) * np.clip(np.abs(v) - self.width, 0, step)


class Slab(Domain):
    """|Σ xᵢ| ≤ limit."""

    def __init__(self, limit: float) -> None:
        self.limit = limit

    def project(self, v):
        return v - (v.sum() - np.clip(v.sum(), -self.limit, self.limit)) / v.size


def distance(x: np.ndarray) -> tuple[float, np.ndarray]:
    miss = x - [5.0, 2.0, 0.5, -1.0]
    return miss @ miss / 2, miss


def main() -> np.ndarray:
    return csigm.minimize(distance, np.zeros(4), penalty=DeadZone(1.0), domain=Slab(3.0)).x


if __name__ == "__main__":
    print(main())
