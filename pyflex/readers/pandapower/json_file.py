"""pandapower's JSON file, as data. The modules and classes that it names are never looked up."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import pandas as pd

from pyflex.readers.decoding import read_text
from pyflex.readers.files import fault
from pyflex.readers.pandapower.source import Source

MAX_JSON_BYTES = 500_000_000
_NUMBERS = ("int", "uint", "float", "bool")


def read_json(path: Path, encoding: str | None = None) -> Source:
    top = _parsed(read_text(path, encoding, MAX_JSON_BYTES), path, None)
    if isinstance(top, dict) and top.get("_class") == "pandapowerNet":
        top = _parsed(top.get("_object"), path, "the network")
    if not isinstance(top, dict):
        raise fault(path, "this is no pandapower network, as pandapower.to_json writes one.")
    parts = {
        name: _part(value, path, name, nested=name in ("profiles", "user_pf_options"))
        for name, value in top.items()
        if not name.startswith(("res_", "_"))
    }
    return Source(str(path), path.stem, parts)


def _parsed(text: Any, path: Path, inside: str | None) -> Any:
    """Tables are JSON text within the JSON."""
    if not isinstance(text, str):
        return text
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if inside is None:
            raise fault(path, f"this is not valid JSON: {error.msg}.", error.lineno) from None
        raise fault(path, f"{inside[:60]} is not valid JSON: {error.msg}.") from None
    except RecursionError:
        raise fault(path, "the JSON is nested too deeply to be a network.") from None
    except ValueError:
        raise fault(path, "a number has too many digits.") from None


def _part(value: Any, path: Path, name: str, *, nested: bool = False) -> Any:
    if not isinstance(value, dict):
        return value
    kind = str(value.get("_class", ""))
    if kind == "DataFrame":
        return _table(_parsed(value.get("_object"), path, name), path, name)
    if kind.startswith(_NUMBERS):
        written = value.get("_object")
        if kind.startswith("bool") and isinstance(written, str):
            written = written.lower()
        return _parsed(written, path, name)
    if nested:
        return {key: _part(part, path, f"{name}[{key!r}]") for key, part in value.items()}
    return value


def _table(content: Any, path: Path, name: str) -> pd.DataFrame:
    try:
        if set(content) == {"columns", "index", "data"}:
            columns, index, rows = content["columns"], content["index"], content["data"]
            if not all(isinstance(row, list) and len(row) == len(columns) for row in rows):
                raise ValueError
            labels = (pd.Index(list(map(_key, side)), dtype=object) for side in (index, columns))
            return pd.DataFrame(rows or None, *labels, dtype=object)
        if sum(map(len, content.values())) != len(content) * len(next(iter(content.values()), ())):
            raise ValueError
        table = pd.DataFrame({key: dict(column) for key, column in content.items()}, dtype=object)
        return table.set_axis([int(i) if i.isdecimal() else i for i in table.index])
    except (AttributeError, TypeError, ValueError):
        raise fault(path, f"{name[:60]} does not hold a whole table.") from None


def _key(label: Any) -> Any:
    return str(label) if isinstance(label, list | dict) else label
