"""`python -m csigm` checks an installation: it solves a small problem on both backends and compares them."""

from __future__ import annotations

import platform
import sys

import numpy as np
import scipy

import csigm

from ._native.cpu import AVAILABLE_PATHS, PATH_NAMES, vector_path


def main() -> int:
    print(f"csigm {csigm.__version__} on Python {platform.python_version()}, {platform.system()} {platform.machine()}")
    print(f"NumPy {np.__version__}, SciPy {scipy.__version__}")
    print(f"vector path: {PATH_NAMES[vector_path()]} (this processor has {', '.join(AVAILABLE_PATHS)})")

    # Enough columns that the widest path runs.
    rng = np.random.default_rng(0)
    features = rng.normal(size=(60, 600))
    loss = csigm.losses.Logistic(features, features[:, :5].sum(axis=1) > 0)
    penalty = csigm.penalties.ElasticNet(0.05, 0.1)
    reports = {
        "sigm": csigm.verify(csigm.sigm, loss, steps=200, penalty=penalty),
        "minimize": csigm.verify(csigm.minimize, loss, penalty=penalty),
    }
    for solver, report in reports.items():
        print(f"{solver}: objective {report.compiled.fun:.8f}; {report}")
    return 0 if all(report.ok and report.compiled.success for report in reports.values()) else 1


if __name__ == "__main__":
    sys.exit(main())
