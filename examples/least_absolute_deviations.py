"""A non-smooth problem, mean |Ax − b|, solved as a smooth one with an inexact oracle.

For any δ, the exact subgradient is an inexact oracle with an L of order 1/δ. So δ is ours to choose: a large one
moves fast and settles high, a small one the opposite.

python examples/least_absolute_deviations.py [plot.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import linprog

import csigm
from csigm import bounds, plot


def main() -> tuple[Figure, dict[str, tuple[float, float]]]:
    """The plot, and each run's final gap and bound."""
    rng = np.random.default_rng(0)
    t = np.linspace(-1, 1, 100)
    A = np.column_stack([np.ones_like(t), t])
    b = 0.5 + t + 0.1 * rng.normal(size=t.size)
    b[70::4] -= 2.5  # outliers

    def deviations(x: np.ndarray) -> tuple[float, np.ndarray]:
        residual = A @ x - b
        return np.abs(residual).mean(), A.T @ np.sign(residual) / len(b)

    optimum = -linprog(-b / len(b), A_eq=A.T, b_eq=np.zeros(2), bounds=(-1, 1)).fun  # by the dual linear program
    # Two subgradients differ by at most M, wherever they are taken: a Hölder condition with exponent 0.
    M, R = 2 * np.linalg.norm(A, 2) / np.sqrt(len(b)), 1.5

    runs = {}
    for target in (0.3, 0.1, 0.03):
        delta = target / 2
        L = bounds.holder_L(M, 0, delta)
        needed = bounds.budget(target, L=L, R=R, delta=delta)
        oracle = csigm.Oracle(deviations, L=L, delta=delta)
        run = csigm.sigm(oracle, np.zeros(2), steps=needed.steps, p=needed.p, R=R, history=True)
        runs[f"target {target}, L = {L:.0f}"] = run

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    plot.convergence(runs, optimum=optimum, ax=left).set(title="The gap and its bound", xscale="log", ylim=(1e-5, None))
    right.plot(t, b, ".", color="grey")
    right.plot(t, A @ run.x, color="C2", label="least absolute deviations")
    right.plot(t, A @ np.linalg.lstsq(A, b, rcond=None)[0], ":", color="black", label="least squares")
    right.set(title="The fit", xlabel="t")
    right.legend()
    return figure, {name: (run.fun - optimum, run.bound) for name, run in runs.items()}


if __name__ == "__main__":
    figure, outcomes = main()
    for name, (gap, bound) in outcomes.items():
        print(f"{name:22} gap {gap:.1e}   bound {bound:.1e}")
    if len(sys.argv) > 1:
        figure.savefig(sys.argv[1])
    else:
        plt.show()
