"""An inner solver stopped early is an inexact oracle. Which p suits it depends on how early.

f(x) = max over u of ⟨Ax − b, u⟩ − ⟨u, Cu⟩/2. A u that is within ε of the maximum gives the value there and the
gradient Aᵀu, and these form an inexact oracle with δ = 2ε and twice the L of f. The bounds allow for the worst
errors of that size. These are not the worst, so the true gap at p = 2 levels off where its bound climbs.

python examples/inner_solver.py [plot.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import csigm

N, STEPS = 40, 600
C = np.linspace(1, 4, N)  # diagonal, so that the true f is at hand to measure the gap with
A = np.diag(np.geomspace(1, 0.01, N)) @ np.linalg.qr(np.random.default_rng(0).normal(size=(N, N)))[0]
SOLUTION = np.full(N, N**-0.5)
b = A @ SOLUTION  # so the optimum is 0, at a distance of 1 from the origin


def true_gap(x: np.ndarray) -> float:
    return np.sum((A @ x - b) ** 2 / C) / 2


def stopped_early(delta: float) -> csigm.Oracle:
    def fun(x: np.ndarray) -> tuple[float, np.ndarray]:
        residual, u = A @ x - b, np.zeros(N)
        slope = residual
        # Gradient ascent, until the slope proves that u is within δ/2 of the maximum.
        while slope @ slope / (2 * C.min()) > delta / 2:
            u += slope / C.max()
            slope = residual - C * u
        return residual @ u - C @ u**2 / 2, A.T @ u

    return csigm.Oracle(fun, L=2 * np.linalg.norm(A / np.sqrt(C)[:, None], 2) ** 2, delta=delta)


def true_gaps_and_bounds(oracle: csigm.Oracle, p: float) -> tuple[list[float], np.ndarray]:
    gaps: list[float] = []
    result = csigm.sigm(
        oracle, np.zeros(N), steps=STEPS, p=p, R=1, history=True, callback=lambda state: gaps.append(true_gap(state.x))
    )
    return gaps, result.history.bound[-STEPS:]


def main() -> tuple[Figure, dict[str, tuple[float, float]]]:
    """The plot, and each run's final gap and bound."""
    figure, axes = plt.subplots(1, 3, figsize=(12, 4), sharey=True, layout="constrained")
    steps, outcomes = np.arange(1, STEPS + 1), {}
    for ax, delta in zip(axes, (1e-8, 1e-5, 1e-2), strict=True):
        oracle = stopped_early(delta)
        for p in (1, 1.5, 2):
            gaps, bounds = true_gaps_and_bounds(oracle, p)
            (curve,) = ax.loglog(steps, gaps, label=f"p = {p}")
            ax.loglog(steps, bounds, "--", color=curve.get_color(), linewidth=1.1)
            outcomes[f"delta = {delta:g}, p = {p}"] = gaps[-1], bounds[-1]
        best = csigm.bounds.best_p(STEPS, L=oracle.L, R=1, delta=delta)
        ax.set(title=f"δ = {delta:g}: the bound favours p = {best:.2g}", xlabel="steps")
    axes[0].set_ylabel("true gap (solid) and its bound (dashed)")
    axes[0].legend()
    return figure, outcomes


if __name__ == "__main__":
    figure, outcomes = main()
    for name, (gap, bound) in outcomes.items():
        print(f"{name:24} gap {gap:.1e}   bound {bound:.1e}")
    if len(sys.argv) > 1:
        figure.savefig(sys.argv[1])
    else:
        plt.show()
