"""Tries an installed csigm as a new user would. Usage: python try_installed.py README.md [--no-compiler]"""

from __future__ import annotations

import re
import shutil
import subprocess
import sys
from pathlib import Path

import csigm


def main(readme: str, *options: str) -> None:
    package = Path(csigm.__file__).parent
    assert "site-packages" in package.parts, f"{package} is a checkout, not an installed copy"
    if "--no-compiler" in options:
        assert not any(map(shutil.which, ("cc", "gcc", "clang"))), "a compiler is on the PATH"
    for file in (Path(csigm.get_include(), "csigm.h"), package / "__init__.pxd", package / "py.typed"):
        assert file.is_file(), f"{file} is missing"
    subprocess.run([sys.executable, "-m", "csigm"], check=True)

    blocks = re.findall(r"^```python\n(.*?)^```$", Path(readme).read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
    assert blocks, "the README shows no code"
    exec("\n".join(blocks), {"__name__": "__main__"})


if __name__ == "__main__":
    main(*sys.argv[1:])
