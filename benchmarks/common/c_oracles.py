"""Compiles oracles.c."""

from __future__ import annotations

import ctypes
import os
import shlex
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import csigm


def compiled(source: Path) -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        library = f"{folder}/{source.stem}.so"
        flags = ["-O3", "-shared", "-fPIC", f"-I{csigm.get_include()}"]
        subprocess.run([*shlex.split(os.environ.get("CC", "cc")), *flags, source, "-o", library, "-lm"], check=True)
        return ctypes.CDLL(library)


@cache
def library() -> ctypes.CDLL:
    return compiled(Path(__file__).with_name("oracles.c"))
