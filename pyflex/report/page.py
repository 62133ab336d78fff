"""The page itself. Every name passes through an escape, and its policy forbids any request."""

from __future__ import annotations

import base64
import html
import io
import json
import string
from collections.abc import Iterator, Mapping
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

from pyflex import store
from pyflex._types import FilePath
from pyflex._version import __version__
from pyflex.exports.files import new_file, require_free
from pyflex.network import Network
from pyflex.plots.style import Pictures, each_figure
from pyflex.report.plane import Views, map_data
from pyflex.store.lazy import LazyTable

_SIGNATURE = b'<meta name="generator" content="pyflex'
_MOST_ROWS, _MOST_COLUMNS = 200, 40  # of a table, to keep the page light


class Page(NamedTuple):
    title: str
    lead: str
    network: Network
    summary: Mapping[str, Any]
    tables: Mapping[str, LazyTable]
    pictures: Pictures
    views: Views
    chooser: str


def write_report(page: Page, path: FilePath, *, overwrite: bool) -> Path:
    target = store.as_path(path)
    overwrite = overwrite or _is_report(target)
    require_free(target, overwrite=overwrite)
    figures, data = dict(page.summary), map_data(page.network, page.views, page.chooser)
    settings, proof = figures.pop("settings"), figures.pop("proof", "")
    warnings = figures.pop("warnings", [])
    notes = page.network.notes[len(warnings) :]
    if figures.pop("partial"):
        warnings.insert(0, f"This run has not finished: {settings['partial']}.")
    text = string.Template(_asset("page.html")).substitute(
        version=__version__,
        title=_text(page.title),
        headline="".join(f"<p class='warning'>{_text(each)}</p>" for each in warnings)
        + f"<p class='lead'>{_text(page.lead)}</p>" * bool(page.lead),
        proof=f"<p><b>What this shows:</b> {_text(proof)}.</p>" * bool(proof),
        map="" if data is None else _map(data),
        pictures="".join(_pictures(page.pictures, mapped=data is not None)),
        figures=_pairs(figures),
        tables="".join(
            _table(name, table, k == 0) for k, (name, table) in enumerate(page.tables.items())
        ),
        network=_text(repr(page.network).strip("<>")),
        notes="".join(f"<li>{_text(note)}</li>" for note in notes),
        settings=_pairs(settings),
    )
    with new_file(target, overwrite=overwrite) as stream:
        stream.write(text.encode(errors="replace"))
    return target


def _is_report(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return _SIGNATURE in file.read(300)
    except OSError:
        return False


def _asset(name: str) -> str:
    return (resources.files("pyflex.report") / name).read_text("utf-8")


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{_text(key)}: {_text(part)}" for key, part in value.items())
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    if value is None or value != value:
        return "–"
    return f"{value:.6g}" if isinstance(value, float) else html.escape(str(value))


def _map(data: Mapping[str, Any]) -> str:
    from plotly.offline import get_plotlyjs

    content = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return (
        f"{_asset('map.html')}<script type='application/json' id='data'>{content}</script>"
        f"<script>{get_plotlyjs()}</script><script>{_asset('map.js')}</script>"
    )


def _pictures(pictures: Pictures, *, mapped: bool) -> Iterator[str]:
    for name, figure in each_figure(pictures, skip=("area", "cost") if mapped else ()):
        figure.savefig(image := io.BytesIO(), format="png", dpi=130)
        content = base64.b64encode(image.getbuffer()).decode()
        width = round(figure.get_figwidth() * 90)
        yield f"<img alt='{_text(name)}' width='{width}' src='data:image/png;base64,{content}'>"


def _pairs(values: Mapping[str, Any]) -> str:
    rows = (
        f"<tr><th>{_text(key)}</th><td>{_text(value)}</td></tr>"
        for key, value in values.items()
        if value is not None
    )
    return f"<table class='pairs'>{''.join(rows)}</table>"


def _table(name: str, table: LazyTable, first: bool) -> str:
    shown = table.read(slice(_MOST_ROWS), table.columns[:_MOST_COLUMNS])
    head = "".join(f"<th>{_text(column)}</th>" for column in shown)
    rows = "".join(
        f"<tr>{''.join(f'<td>{_text(cell)}</td>' for cell in row)}</tr>"
        for row in shown.itertuples(index=False)
    )
    whole = shown.shape == (len(table), len(table.columns))
    note = (
        ""
        if whole
        else "<p>Only its beginning is shown. <code>pyflex export</code> writes all of it.</p>"
    )
    opened = " open" * (first and whole and len(table) <= 50)
    title = f"<summary>{_text(name.replace('_', ' '))} ({len(table):,} rows)</summary>"
    body = f"<div class='scroll'><table><tr>{head}</tr>{rows}</table></div>"
    return f"<details{opened}>{title}{note}{body}</details>"
