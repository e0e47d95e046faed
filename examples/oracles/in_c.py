"""Compile logistic.c, load it with ctypes and fit a model through it."""

from __future__ import annotations

import ctypes
import os
import shlex
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import csigm
from csigm.penalties import SquaredL2


class Data(ctypes.Structure):
    _fields_ = (
        ("features", ctypes.POINTER(ctypes.c_double)),
        ("labels", ctypes.POINTER(ctypes.c_double)),
        ("rows", ctypes.c_int64),
        ("rows_a_call", ctypes.c_int64),
    )


def compiled_logistic() -> Any:
    source = Path(__file__).with_name("logistic.c")
    with tempfile.TemporaryDirectory() as folder:
        library = f"{folder}/logistic.so"
        compiler = shlex.split(os.environ.get("CC", "cc"))
        flags = ["-O3", "-shared", "-fPIC", f"-I{csigm.get_include()}"]
        subprocess.run([*compiler, *flags, str(source), "-o", library, "-lm"], check=True)
        return ctypes.CDLL(library).logistic


def logistic_oracle(features: np.ndarray, labels: np.ndarray, rows_a_call: int, **constants: float) -> csigm.Oracle:
    arrays = [np.ascontiguousarray(array, np.float64) for array in (features, labels)]
    data = Data(*(array.ctypes.data_as(ctypes.POINTER(ctypes.c_double)) for array in arrays), len(labels), rows_a_call)
    data.arrays = arrays  # the oracle keeps the structure alive, and the structure must keep what it points to
    return csigm.Oracle(compiled_logistic(), stochastic=True, user_data=data, **constants)


def sample() -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    features = rng.normal(size=(500, 3))
    return features, np.sign(features @ [2.0, -1.0, 0.0] + rng.logistic(size=500))


def main() -> np.ndarray:
    oracle = logistic_oracle(*sample(), rows_a_call=16, L=0.3, sigma=0.25)
    return csigm.sigm(oracle, np.zeros(3), steps=100_000, p=1, R=5, penalty=SquaredL2(0.01), seed=0).x


if __name__ == "__main__":
    print(main())
