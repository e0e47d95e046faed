"""Compile maps.c, load it with ctypes and use its penalty and its domain."""

from __future__ import annotations

import ctypes
import os
import shlex
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import csigm
from csigm import domains, penalties


def compiled_maps() -> tuple[penalties.Penalty, domains.Domain]:
    source = Path(__file__).with_name("maps.c")
    with tempfile.TemporaryDirectory() as folder:
        compiler = shlex.split(os.environ.get("CC", "cc"))
        flags = ["-O2", "-shared", "-fPIC", f"-I{csigm.get_include()}"]
        subprocess.run([*compiler, *flags, str(source), "-o", f"{folder}/maps.so", "-lm"], check=True)
        library = ctypes.CDLL(f"{folder}/maps.so")
    dead_zone = penalties.Custom(library.dead_zone_value, library.dead_zone_prox, user_data=np.array([1.0]))
    return dead_zone, domains.Custom(library.slab_project, user_data=np.array([3.0]))


def distance(x: np.ndarray) -> tuple[float, np.ndarray]:
    miss = x - [5.0, 2.0, 0.5, -1.0]
    return miss @ miss / 2, miss


def main() -> np.ndarray:
    dead_zone, slab = compiled_maps()
    return csigm.minimize(distance, np.zeros(4), penalty=dead_zone, domain=slab).x


if __name__ == "__main__":
    print(main())
