"""Compiles every C file for the other platforms with Zig's Clang, and checks that aarch64 gets vector code.

It links and runs nothing. Strict C11 stands in for MSVC, which has no GNU extensions or variable-length arrays.
"""

from __future__ import annotations

import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).parents[1]
TARGETS = ["aarch64-linux-gnu", "aarch64-macos", "x86_64-macos", "x86_64-windows-gnu"]
X86_PATHS = {"portable": "x86_64", "avx2": "x86_64_v3", "avx512": "x86_64_v4"}
STRICT = ["-std=gnu11", "-O3", "-ffp-contract=off", "-fno-math-errno", "-Wall", "-Wvla", "-pedantic", "-Werror"]


def assembly(source: Path, target: str, path: str) -> str:
    x86 = target.startswith("x86_64")
    flags = [f"-DCSIGM_PATH={path}", f"-DCSIGM_X86_PATHS={int(x86)}", "-Isrc", "-Icsigm/include"]
    flags += [f"-mcpu={X86_PATHS[path]}"] if x86 else []
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "kernel.s")
        command = [sys.executable, "-m", "ziglang", "cc", "-target", target, *STRICT, *flags]
        command += ["-g0", "-Wno-unused-command-line-argument", "-S", str(source), "-o", str(output)]
        subprocess.run(command, check=True, cwd=ROOT)
        return output.read_text()


def check(source: Path) -> str:
    is_kernel = source.name.endswith(".simd.c")
    report = f"{source.relative_to(ROOT)}: compiles for {len(TARGETS)} targets"
    for target in TARGETS:
        for path in X86_PATHS if is_kernel and target.startswith("x86_64") else ["portable"]:
            text = assembly(source, target, path)
            if is_kernel and target == "aarch64-linux-gnu":
                count = len(re.findall(r"^\s+\w+\s+v\d+\.2d", text, re.MULTILINE))
                assert count > 0, f"{source} has no vector instruction on aarch64"
                report += f", with {count} vector instructions on aarch64"
    return report


if __name__ == "__main__":
    with ThreadPoolExecutor(2) as pool:
        for line in pool.map(check, sorted(ROOT.glob("src/**/*.c"))):
            print(line, flush=True)
