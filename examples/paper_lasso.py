"""The paper's Lasso, ‖Ax − b‖² + λ‖x‖₁, by SIGM at three rates and by its restarted form SIGMA.

python examples/paper_lasso.py [plot.png]
"""

import sys
from collections.abc import Callable
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import OptimizeResult

import csigm
from csigm import plot
from csigm.penalties import L1


def main() -> tuple[Figure, dict[str, tuple[float, float]]]:
    """The plot, and each run's final gap and bound."""
    rng = np.random.default_rng(0)
    A = rng.normal(size=(80, 60))
    truth = np.where(np.arange(60) % 10 == 0, rng.normal(0, 2, 60), 0)
    b = A @ truth + 0.1 * rng.normal(size=80)
    penalty, x0 = L1(3.0), np.zeros(60)

    def squares(x: np.ndarray) -> tuple[float, np.ndarray]:
        residual = A @ x - b
        return residual @ residual, 2 * A.T @ residual

    # The paper's solvers need constants. Here the Hessian gives L and μ, and a solution found otherwise gives R.
    mu, L = np.linalg.eigvalsh(2 * A.T @ A)[[0, -1]]
    best = csigm.minimize(squares, x0, penalty=penalty, tol=1e-12)
    oracle = csigm.Oracle(squares, L=L)
    R = np.linalg.norm(best.x)

    def solve(solver: Callable[..., OptimizeResult], **options: float) -> OptimizeResult:
        # A history holds the values at the points that were asked about. The bounds are for the answers so far.
        values = []

        def record(state: OptimizeResult) -> None:
            values.append(squares(state.x)[0] + penalty(state.x))

        result = solver(oracle, x0, R=R, penalty=penalty, history=True, callback=record, **options)
        result.history = replace(result.history, fun=np.array(values)[result.history.nit - 1])
        return result

    print(csigm.bounds.plan(1e-3, L=L, mu=mu, R=R), end="\n\n")
    runs = {f"sigm, p = {p}": solve(csigm.sigm, steps=600, p=p) for p in (1, 1.5, 2)}
    runs["sigma"] = solve(csigm.sigma, mu=mu, target=1e-3)

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    plot.convergence(runs, optimum=best.fun, ax=left).set(title="The gap and its bound", ylim=(1e-9, None))
    right.axhline(0, color="silver", linewidth=0.8)
    right.plot(truth, "o", color="grey", fillstyle="none", label="planted")
    right.plot(runs["sigma"].x, ".", color="C3", label="sigma")
    right.set(title="The coefficients", xlabel="index")
    right.legend()
    return figure, {name: (run.fun - best.fun, run.bound) for name, run in runs.items()}


if __name__ == "__main__":
    figure, outcomes = main()
    for name, (gap, bound) in outcomes.items():
        print(f"{name:15} gap {gap:8.1e}   bound {bound:.1e}")
    if len(sys.argv) > 1:
        figure.savefig(sys.argv[1])
    else:
        plt.show()
