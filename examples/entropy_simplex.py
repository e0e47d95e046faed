"""Least squares over a large simplex, where the entropy geometry has far smaller constants than the Euclidean one.

python examples/entropy_simplex.py [plot.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import csigm
from csigm import plot
from csigm.domains import Simplex
from csigm.geometries import Entropy


def main() -> tuple[Figure, dict[str, tuple[float, float]]]:
    """The plot, and each run's final gap and bound."""
    rng = np.random.default_rng(0)
    rows, n = 60, 3000
    A = rng.uniform(size=(rows, n)) / np.sqrt(rows)
    mixture = np.zeros(n)
    mixture[[400, 1100, 1900, 2600]] = 0.4, 0.3, 0.2, 0.1
    b = A @ mixture  # so the optimum is 0

    def squares(x: np.ndarray) -> tuple[float, np.ndarray]:
        residual = A @ x - b
        return residual @ residual / 2, A.T @ residual

    # L belongs to the norm: the largest eigenvalue of AᵀA for ℓ2, but only its largest entry for ℓ1.
    euclidean = csigm.Oracle(squares, L=np.linalg.norm(A, 2) ** 2)
    entropic = csigm.Oracle(squares, L=np.square(A).sum(axis=0).max())
    print(f"L is {euclidean.L:.0f} in the l2 norm and {entropic.L:.2f} in the l1 norm")

    # The simplex is bounded, so each result has a bound without being told R.
    x0 = np.full(n, 1 / n)
    shared = {"steps": 1000, "domain": Simplex(), "history": True}
    runs = {
        "Euclidean": csigm.sigm(euclidean, x0, **shared),
        "entropy": csigm.sigm(entropic, x0, geometry=Entropy(), **shared),
    }

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    plot.convergence(runs, optimum=0, ax=left).set(title="The gap and its bound", xscale="log")
    for name, run in runs.items():
        right.plot(run.x, ".", label=name)
    right.plot(
        np.flatnonzero(mixture), mixture[mixture > 0], "o", color="grey", fillstyle="none", ms=9, label="planted"
    )
    right.set(title="The weights after 1,000 steps", xlabel="index")
    right.legend()
    return figure, {name: (run.fun, run.bound) for name, run in runs.items()}


if __name__ == "__main__":
    figure, outcomes = main()
    for name, (gap, bound) in outcomes.items():
        print(f"{name:10} gap {gap:.1e}   bound {bound:.1e}")
    if len(sys.argv) > 1:
        figure.savefig(sys.argv[1])
    else:
        plt.show()
