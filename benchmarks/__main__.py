"""python -m benchmarks [TOPIC ...] [--data DIR] [--only TEXT ...]"""

from __future__ import annotations

import argparse
import importlib
import pkgutil
from pathlib import Path


def main() -> None:
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    topics = [module.name for module in modules if not module.ispkg and not module.name.startswith("_")]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Measure csigm beside its peers.")
    parser.add_argument("topics", nargs="*", metavar="TOPIC", help=f"any of {', '.join(topics)}; all by default")
    parser.add_argument("--data", type=Path, metavar="DIR", help="the data sets' folder; else scikit-learn's own")
    parser.add_argument("--only", nargs="+", default=(), metavar="TEXT", help="only rows whose names contain one")
    arguments = parser.parse_args()
    if unknown := set(arguments.topics) - set(topics):
        parser.error(f"no topic {', '.join(sorted(unknown))}; choose from {', '.join(topics)}")
    if arguments.data is not None and not arguments.data.is_dir():
        parser.error(f"--data {arguments.data} is not a folder")
    for topic in arguments.topics or topics:
        print(f"\n# {topic}", flush=True)
        importlib.import_module(f"benchmarks.{topic}").main(arguments.data, arguments.only)


if __name__ == "__main__":
    main()
