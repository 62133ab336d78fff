"""What the user says of a file of profiles, and what the reader has to say back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyflex.errors import ArgumentError, ReadError, listing, warn
from pyflex.network.notes import WARNING
from pyflex.network.profile_input import NOTE
from pyflex.readers.files import Sheet, excerpt, fault
from pyflex.readers.spreadsheets.table import Table
from pyflex.readers.spreadsheets.times import Blame

_CHOICES = {"stamps": ("start", "end"), "gaps": ("interpolate",), "add": (True, False)}


@dataclass(frozen=True)
class Options:
    """See `read_profiles`."""

    columns: Mapping[str, Any] | None = None
    where: Mapping[str, Any] | None = None
    stamps: str | None = None
    year: int | None = None
    gaps: str | None = None
    add: bool | None = None

    def __post_init__(self) -> None:
        for name in ("columns", "where"):
            given = getattr(self, name)
            if not (given is None or (isinstance(given, Mapping) and given)):
                cause = f"must map some headings of the file, not {given!r:.60}."
                raise ArgumentError(f"{name} {cause}")
        for name, allowed in _CHOICES.items():
            if (given := getattr(self, name)) not in (None, *allowed):
                choices = " or ".join(map(repr, allowed))
                raise ArgumentError(f"{name} must be {choices}, not {given!r:.60}.")
        if self.year not in (None, *range(1900, 2201)):
            raise ArgumentError(f"year must be one like 2026, not {self.year!r:.60}.")


class Source:
    """A table that is being read. Its rows go by their place in the body, and columns by theirs."""

    def __init__(self, table: Table, options: Options) -> None:
        self.table, self.options = table, options
        self._notes: list[str] = []
        self._warnings: dict[str, tuple[str, int | None, list[int]]] = {}

    def cells(self, position: int) -> list[str]:
        return [row.cell(position) for row in self.table.body]

    def heading(self, position: int) -> str:
        return self.table.header.cell(position)

    def fault(self, cause: str, row: int | None = None, position: int | None = None) -> ReadError:
        return fault(self.table.origin, cause, *self._place(row, position))

    def blame(self, position: int) -> Blame:
        return lambda row, cause: self.fault(cause, row, position)

    def _place(self, row: int | None, position: int | None) -> tuple[int | None, str | None]:
        """A fault in a column, but in no row, is in its heading. Row -1 fills a gap, so is none."""
        column = None if position is None else self.heading(position) or None
        if row is not None and row >= 0:
            return self.table.body[row].line, column
        return None if position is None else self.table.header.line, column

    def note(self, text: str) -> None:
        self._notes.append(text)

    def warn(
        self, cause: str, row: int | None = None, position: int | None = None, kind: str = ""
    ) -> None:
        """Of the warnings of one `kind`, the first is spelt out, and the others' columns listed."""
        _, _, positions = self._warnings.setdefault(kind or cause, (cause, row, []))
        positions += [] if position is None else [position]

    def told(self) -> list[str]:
        """Raises the warnings, now that the file is read, and gives the notes for its network."""
        origin = self.table.origin
        file = Path((origin.path if isinstance(origin, Sheet) else origin).name)
        short = Sheet(file, origin.name) if isinstance(origin, Sheet) else file
        notes = [f"{NOTE} from {fault(short, text)}" for text in self._notes]
        for cause, row, positions in self._warnings.values():
            first, *others = dict.fromkeys(positions) or [None]
            if others:
                cause += f" Likewise: {listing(excerpt(self.heading(k or 0)) for k in others)}."
            warn(str(self.fault(cause, row, first)))
            notes.append(f"{WARNING}{NOTE} from {fault(short, cause, *self._place(row, first))}")
        return notes
