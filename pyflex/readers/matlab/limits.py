"""How much a file may ask for, and the error that stops it."""

from __future__ import annotations

MAX_TOKENS = 1_000_000  # a row of plain numbers counts as one
MAX_NESTING = 40
MAX_TEXT = 100_000  # characters between two quotes
MAX_ELEMENTS = 10_000_000  # in one array
MAX_WORK = 50_000_000  # elements made in all, which bounds both time and memory


class MatlabError(Exception):
    """A statement is wrong or is not supported. Whoever knows the line fills it in."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


class Budget:
    """Counts the elements of each array before it is made."""

    def __init__(self) -> None:
        self._spent = 0.0

    def spend(self, rows: float, columns: float = 1) -> None:
        # An empty array counts by its longer side, which later steps may loop over.
        elements = max(rows, 1) * max(columns, 1)
        if elements > MAX_ELEMENTS:
            raise MatlabError(
                f"an array of {elements:.3g} elements is over the limit of {MAX_ELEMENTS:,}."
            )
        self._spent += elements
        if self._spent > MAX_WORK:
            raise MatlabError(f"the file computes more than the limit of {MAX_WORK:,} elements.")
