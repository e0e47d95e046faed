"""An oracle compiled by Numba: half the squared distance to a target, here with an L1 penalty."""

from __future__ import annotations

import numpy as np
from numba import carray, cfunc, types

import csigm
from csigm.penalties import L1

doubles = types.CPointer(types.float64)


@cfunc(types.intc(types.int64, doubles, doubles, doubles, types.uint64, types.voidptr))
def distance(n, x, value, gradient, key, user_data):
    target = carray(user_data, n, np.float64)
    value[0] = 0.0
    for j in range(n):
        gradient[j] = x[j] - target[j]
        value[0] += gradient[j] ** 2 / 2
    return 1  # CSIGM_OK


def main() -> np.ndarray:
    oracle = csigm.Oracle(distance, L=1, user_data=np.array([3.0, -0.5, -2.0]))
    return csigm.sigm(oracle, np.zeros(3), steps=10_000, penalty=L1(1)).x


if __name__ == "__main__":
    print(main())  # near (2, 0, -1)
