"""The time that a study has run, on a terminal, whenever it shows no progress of its own."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_QUIET_S, _TICK_S = 2.0, 0.5
_CLEAR = " " * 50 + "\r"


class _Line:
    """There is one terminal, however many studies run within or beside each other."""

    def __init__(self) -> None:
        self.owner, self.writing = threading.Lock(), threading.Lock()
        self.bars, self.shown = 0, False

    def write(self, text: str) -> None:
        """Ends at the line's start, so that any other message overwrites it."""
        with self.writing:
            if not self.bars and (text or self.shown):
                print(f"{text}\r" if text else _CLEAR, end="", file=sys.stderr, flush=True)
                self.shown = bool(text)


_line = _Line()


def on_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


@contextmanager
def elapsed_time(label: str) -> Iterator[None]:
    if not (on_terminal() and _line.owner.acquire(blocking=False)):
        yield
        return
    began, ended = time.monotonic(), threading.Event()

    def tick() -> None:
        while not ended.wait(_TICK_S):
            if (seconds := time.monotonic() - began) >= _QUIET_S:
                _line.write(f"{label}: running for {seconds:.0f} s")

    ticker = threading.Thread(target=tick, daemon=True)
    ticker.start()
    try:
        yield
    finally:
        ended.set()
        _line.owner.release()
        ticker.join()
        _line.write("")


@contextmanager
def own_progress() -> Iterator[None]:
    """Leaves the terminal to a bar."""
    _line.write("")
    with _line.writing:
        _line.bars += 1
    try:
        yield
    finally:
        with _line.writing:
            _line.bars -= 1
