"""A study and tables to start from, which run as they are."""

from __future__ import annotations

import csv
import io
import json
import os
import string
from importlib import resources
from pathlib import Path

from pyflex.errors import StoreError, listing
from pyflex.exports.files import new_file
from pyflex.readers import read_network

_TABLES = (
    "buses",
    "branches",
    "transformers",
    "generators",
    "units",
    "storage",
    "tap_changers",
    "capacitor_banks",
    "profiles",
)


def write_starter(folder: Path, *, excel: bool = False, network: str | None = None) -> list[Path]:
    """With `network`, the study is of that one, and only a table of units is written for it."""
    values = {
        "source": "network.xlsx" if excel else "network",
        "flexible": "# ",
        "units": "# ",
        "limits": "# ",
        "step": "0.05",
    }
    if network is not None:
        files = _for_network(folder, network, values)
    elif excel:
        files = {"network.xlsx": _workbook()}
    else:
        files = {
            f"network/{name}.csv": _template(f"network/{name}.csv").encode() for name in _TABLES
        }
    values["source"] = json.dumps(values["source"], ensure_ascii=False)
    files = {
        "study.toml": string.Template(_template("study.toml")).substitute(values).encode()
    } | files
    if taken := [folder / name for name in files if os.path.lexists(folder / name)]:
        raise StoreError(
            f"Nothing was written, since these exist: {listing(taken)}. Name another folder."
        )
    for name, content in files.items():
        with new_file(folder / name, overwrite=False) as stream:
            stream.write(content)
    return [folder / name for name in files]


def _template(name: str) -> str:
    return (resources.files("pyflex.studyfile") / "template" / name).read_text("utf-8")


def _for_network(folder: Path, source: str, values: dict[str, str]) -> dict[str, bytes]:
    net, path = read_network(source), Path(source).expanduser()
    values["source"] = Path(os.path.relpath(path, folder)).as_posix() if path.exists() else source
    values["limits"] = "# " if net.buses["v_min_pu"].any() else ""
    if (
        not net.dispatchable
        and len(net.generators)
        and path.suffix.lower() in (".m", ".mat", ".json", "")
        and not path.is_dir()
    ):
        net, values["flexible"] = read_network(source, flexible_generators=True), ""
    lower, upper = net.arrays.unit.box()
    size = float(f"{net.buses['p_load_mw'].abs().sum() / 10.0 or 1.0:.1g}")
    span = float((upper - lower).clip(max=100.0 * size).sum(axis=1).max()) or 2.0 * size
    values["step"] = f"{float(f'{span / 40.0:.1g}'):g}"
    if net.dispatchable:
        return {}
    values["units"], text = "", io.StringIO()
    bus = net._names.finder.spelt(net.buses.query("not internal").index[-1])
    rows: list[list[object]] = [
        ["name", "bus", "p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar", "p_cost", "q_cost"],
        ["example", bus, -size, size, -size, size, 100, 10],
    ]
    csv.writer(text, lineterminator="\n").writerows(rows)
    return {"units.csv": f"# Put your own units in place of this one.\n{text.getvalue()}".encode()}


def _workbook() -> bytes:
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for name in _TABLES:
        sheet = book.create_sheet(name)
        for line in _template(f"network/{name}.csv").splitlines():
            sheet.append([line] if line.startswith("# ") else list(map(_typed, line.split(","))))
        for letter in "ABCDEFGHIJKL":
            sheet.column_dimensions[letter].width = 17
    book.save(content := io.BytesIO())
    return content.getvalue()


def _typed(text: str) -> object:
    try:
        return float(text)
    except ValueError:
        return text or None
