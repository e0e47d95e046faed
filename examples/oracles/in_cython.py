"""Build noisy_distance.pyx, and find the point of the simplex that is nearest to a noisy target."""

from __future__ import annotations

import importlib
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import csigm
from csigm.domains import Simplex

SETUP = """
from Cython.Build import cythonize
from setuptools import Extension, setup

extension = Extension("noisy_distance", ["noisy_distance.pyx"], include_dirs=[{header!r}])
setup(ext_modules=cythonize(extension, include_path=[{package!r}], language_level=3, quiet=True))
"""


def built_capsule() -> Any:
    with tempfile.TemporaryDirectory() as folder:
        shutil.copy(Path(__file__).with_name("noisy_distance.pyx"), folder)
        script = SETUP.format(header=csigm.get_include(), package=str(Path(csigm.__file__).parents[1]))
        subprocess.run([sys.executable, "-c", script, "-q", "build_ext", "--inplace"], cwd=folder, check=True)
        sys.path.append(folder)
        return importlib.import_module("noisy_distance").capsule


def main() -> np.ndarray:
    target = np.array([0.9, 0.5, -1.0])
    oracle = csigm.Oracle(built_capsule(), L=1, sigma=np.sqrt(3), user_data=target)
    return csigm.sigm(oracle, np.zeros(3), steps=200_000, R=1, domain=Simplex(), seed=0).x


if __name__ == "__main__":
    print(main())  # near (0.7, 0.3, 0)
