"""Results as Markdown."""

from __future__ import annotations

from collections.abc import Iterable, Sequence


def wanted(name: str, only: Sequence[str]) -> bool:
    return not only or any(text in name for text in only)


def cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Rows are printed as they come, so a generator shows its progress."""
    print(f"\n## {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(cell, row))} |", flush=True)


def verdict(value: float, *, at_most: float | None = None, at_least: float | None = None) -> str:
    """A figure beside its target, such as "1.2 (target: at most 1.4, met)"."""
    met = (at_most is None or value <= at_most) and (at_least is None or value >= at_least)
    target = f"at most {at_most:g}" if at_most is not None else f"at least {at_least:g}"
    return f"{cell(float(value))} (target: {target}, {'met' if met else 'MISSED'})"
