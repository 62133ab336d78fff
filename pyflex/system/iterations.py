"""Lets a study count the iterations of a coupled solve, which is one long call."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pyflex.system.interruption import raise_if_stopped

_advance: ContextVar[Callable[[int], None]] = ContextVar("advance", default=lambda more: None)


@contextmanager
def counting_iterations(advance: Callable[[int], None]) -> Iterator[None]:
    token = _advance.set(advance)
    try:
        yield
    finally:
        _advance.reset(token)


def begin_iteration() -> None:
    raise_if_stopped()
    _advance.get()(1)
