"""Keeps Ctrl-C and SIGTERM from being lost in other libraries.

They run Python code in callbacks and finalisers. An exception that a signal's handler raises there
is dropped, and the job would go on as if it had never been told to stop.
"""

from __future__ import annotations

import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

Handler = Callable[[int, Any], Any]


@contextmanager
def _intercepted(instead: Callable[[Handler, int], None]) -> Iterator[None]:
    handlers: dict[int, Any] = {}
    try:
        with suppress(ValueError):  # outside the main thread, where no handler runs
            for number in (signal.SIGINT, signal.SIGTERM):
                if callable(handler := signal.getsignal(number)):
                    handlers[number] = handler
                    signal.signal(number, lambda got, _: instead(handlers[got], got))
        yield
    finally:
        with suppress(ValueError):
            for each, before in handlers.items():
                signal.signal(each, before)


@contextmanager
def held_signals() -> Iterator[Callable[[], None]]:
    """For short work. They are handled at the end, or sooner by the function that this gives.

    As a decorator, it also covers the release of a function's own h5py objects.
    """
    caught: list[tuple[Handler, int]] = []

    def deliver() -> None:
        while caught:
            handler, number = caught.pop(0)
            handler(number, None)

    try:
        with _intercepted(lambda handler, number: caught.append((handler, number))):
            yield deliver
    finally:
        deliver()


@contextmanager
def insistent_signals() -> Iterator[None]:
    """For solves, which are too long to wait for. What a handler raised is raised again at the end.

    So a solver that takes it for a failure of its own cannot pass that on as an answer.
    """
    raised: list[BaseException] = []

    def handle(handler: Handler, number: int) -> None:
        try:
            handler(number, None)
        except BaseException as stop:
            raised.append(stop)
            raise

    try:
        with _intercepted(handle):
            yield
    finally:
        if raised:
            raise raised[0]
