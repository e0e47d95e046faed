"""Chooses the vector path. Compiled objects ask once, when they are made, and keep their table of kernels."""

import os


cdef extern from "simd/cpu.h":
    int widest_vector_path()

PATH_NAMES = ("portable", "avx2", "avx512")

# Asked once, because a virtual machine traps the instruction and takes microseconds over it.
AVAILABLE_PATHS = PATH_NAMES[:widest_vector_path() + 1]


def vector_path():
    """The index in PATH_NAMES of the widest path, or of the one that CSIGM_VECTOR_PATH names."""
    name = os.environ.get("CSIGM_VECTOR_PATH") or AVAILABLE_PATHS[len(AVAILABLE_PATHS) - 1]
    if name not in AVAILABLE_PATHS:
        raise ValueError(f"CSIGM_VECTOR_PATH is {name!r}, but this processor has only {', '.join(AVAILABLE_PATHS)}")
    return PATH_NAMES.index(name)
