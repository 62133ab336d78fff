"""Progress on standard error: a bar on a terminal, and plain lines in a log."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pyflex.system.elapsed import on_terminal, own_progress

_QUIET_S = 10.0  # between two lines


@contextmanager
def progress_bar(
    label: str, total: int | None, show: bool | None, done: int = 0
) -> Iterator[Callable[[int], None]]:
    """Gives a function that reports more work done. By default only a terminal sees anything."""
    terminal = on_terminal()
    if not (terminal if show is None else show):
        yield lambda more: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

    console = Console(stderr=True)
    if not (terminal or console.is_jupyter):
        yield _Lines(label, total, done)
        return
    count = TimeElapsedColumn() if total is None else MofNCompleteColumn()
    bar = Progress(*Progress.get_default_columns(), count, console=console, transient=True)
    with own_progress(), bar:
        task = bar.add_task(label, total=total, completed=done)

        def advance(more: int) -> None:
            bar.advance(task, more)
            if total is None:
                bar.update(task, description=f"{label}: {bar.tasks[0].completed:,.0f}")

        yield advance


class _Lines:
    def __init__(self, label: str, total: int | None, done: int) -> None:
        self._label, self._total, self._done = label, total, done
        self._began = self._shown = time.monotonic()
        self._show()

    def __call__(self, more: int) -> None:
        self._done += more
        if self._done == self._total or time.monotonic() > self._shown + _QUIET_S:
            self._show()

    def _show(self) -> None:
        self._shown = time.monotonic()
        so_far = f": {self._done:,}" if self._done else ""
        count = so_far if self._total is None else f": {self._done:,} of {self._total:,}"
        print(
            f"{self._label}{count} after {self._shown - self._began:.0f} s",
            file=sys.stderr,
            flush=True,
        )
