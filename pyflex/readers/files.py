"""Getting a file's bytes, and saying where in a file something is wrong."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from pyflex.errors import NetworkError, ReadError

MAX_BYTES = 50_000_000


class Sheet(NamedTuple):
    path: Path
    name: str

    def __str__(self) -> str:
        return f"{self.path}, sheet {excerpt(self.name)}"


Origin = Path | Sheet


def fault(
    path: Origin, cause: str, line: int | None = None, column: str | None = None
) -> ReadError:
    """An error that reads ``units.csv, line 3, column 'bus': cause``."""
    place = str(path)
    if line is not None:
        place += f", {'row' if isinstance(path, Sheet) else 'line'} {line}"
    if column is not None:
        place += f", column {excerpt(column)}"
    # A lone surrogate, from a byte that could not be decoded, would make printing fail.
    return ReadError(f"{place}: {cause}".encode(errors="replace").decode())


@contextmanager
def blamed(row_fault: Callable[[str], ReadError]) -> Iterator[None]:
    """Faults in what is computed from a row become that row's own."""
    try:
        yield
    except (NetworkError, ValueError) as error:
        raise row_fault(f"{str(error).rstrip('.')}.") from None
    except ArithmeticError:
        raise row_fault("its figures are too large or too small to compute with.") from None


def excerpt(text: str, most: int = 60) -> str:
    """A piece of a file in quotes, short enough for a message."""
    return repr(text if len(text) <= most else text[:most] + "...")


def as_path(source: object) -> Path:
    """`source` as a path, with ``~`` for the home folder."""
    name = os.fspath(source) if isinstance(source, os.PathLike) else source
    if not isinstance(name, str):
        raise ReadError(f"A file is named by text or a path, not by {type(source).__name__}.")
    try:
        return Path(name).expanduser()
    except (RuntimeError, ValueError):
        return Path(name)


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    """The content of a file that is neither empty nor larger than `limit`."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except FileNotFoundError:
        raise fault(path, "there is no such file.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise fault(path, f"the file cannot be opened ({cause}).") from None
    if len(data) > limit:
        raise fault(path, f"the file is larger than the limit of {limit / 1e6:g} MB.")
    if not data:
        raise fault(path, "the file is empty.")
    return data
