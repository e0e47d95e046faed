"""A non-smooth problem, mean |Ax − b|, solved as a smooth one with an inexact oracle.

For any δ, the exact subgradient is an inexact oracle with an L of order 1/δ. So δ is ours to choose: a large one
takes long steps but promises little, and a small one the opposite.

python examples/least_absolute_deviations.py [plot.png]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import OptimizeResult, linprog

import csigm
from csigm import bounds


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

    gaps = []

    def record(state: OptimizeResult) -> None:
        gaps.append(deviations(state.x)[0] - optimum)

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    outcomes = {}
    for target in (0.5, 0.2, 0.06):
        delta = target / 2
        L = bounds.holder_L(M, 0, delta)
        needed = bounds.budget(target, L=L, R=R, delta=delta)
        gaps.clear()
        oracle = csigm.Oracle(deviations, L=L, delta=delta)
        run = csigm.sigm(oracle, np.zeros(2), steps=needed.steps, p=needed.p, R=R, history=True, callback=record)
        (curve,) = left.loglog(range(1, run.nit + 1), gaps, label=f"target {target}: δ = {delta}, L = {L:.0f}")
        left.loglog(run.history.nit, run.history.bound, "--", color=curve.get_color(), linewidth=1.1)
        outcomes[f"target {target}"] = run.fun - optimum, run.bound

    left.set(title="The gap (solid) and its bound (dashed)", xlabel="steps")
    left.legend()
    right.plot(t, b, ".", color="grey")
    right.plot(t, A @ run.x, color="C2", label="least absolute deviations")
    right.plot(t, A @ np.linalg.lstsq(A, b, rcond=None)[0], ":", color="black", label="least squares")
    right.set(title="The fit", xlabel="t")
    right.legend()
    return figure, outcomes


if __name__ == "__main__":
    figure, outcomes = main()
    for name, (gap, bound) in outcomes.items():
        print(f"{name:12} gap {gap:.1e}   bound {bound:.1e}")
    if len(sys.argv) > 1:
        figure.savefig(sys.argv[1])
    else:
        plt.show()
