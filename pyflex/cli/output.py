"""What commands print and draw."""

from __future__ import annotations

import json
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pyflex.network import Network
from pyflex.plots.style import each_figure, finish
from pyflex.results.base import Result
from pyflex.results.contents import plain_values


def emit(figures: Mapping[str, Any], as_json: bool) -> None:
    if as_json:
        print(json.dumps(plain_values(figures), allow_nan=False), flush=True)
        return
    shown = {
        name: value
        for name, value in figures.items()
        if value is not None and value is not False and value != []
    }
    width = max(map(len, shown), default=0) + 2
    for name, value in shown.items():
        many = isinstance(value, list) and name in ("notes", "warnings", "violations", "files")
        for k, line in enumerate(value if many else [value]):
            print(f"{'' if k else name:<{width}}{_text(line)}", flush=True)


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(
            f"{name} {_text(part)}" for name, part in value.items() if part is not None
        )
    if isinstance(value, list | tuple):
        ranged = len(value) == 2 and all(isinstance(part, float) for part in value)
        return (" to " if ranged else ", ").join(map(_text, value[:12])) + ", ..." * (
            len(value) > 12
        )
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def emit_result(result: Result, as_json: bool, **more: Any) -> None:
    figures = result.summary()
    if not as_json:
        figures["partial"] = figures.pop("settings").get("partial")
        figures = {name: "no" if value is False else value for name, value in figures.items()}
    emit(figures | more, as_json)


def print_notes(net: Network) -> None:
    """Its warnings were shown as it was read, or come with the result."""
    for note in net.notes[len(net.warnings) :]:
        print(f"note: {note}", file=sys.stderr)


def headless() -> None:
    import matplotlib

    matplotlib.use("agg")


def save_pictures(result: Result, stem: Path, suffix: str = "png") -> Iterable[Path]:
    """As ``<stem>-<name>.<suffix>``."""
    headless()
    for name, figure in each_figure(result._pictures(pages=1000)):
        finish(figure, path := stem.with_name(f"{stem.name}-{name}.{suffix}"))
        yield path
