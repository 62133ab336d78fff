"""Lets the main thread stop the solves of a worker thread, which never sees Ctrl-C itself."""

from __future__ import annotations

import threading

_local = threading.local()


def listen_to(stop: threading.Event) -> None:
    """Make this thread's solves end once `stop` is set."""
    _local.stop = stop


def raise_if_stopped() -> None:
    stop = getattr(_local, "stop", None)
    if stop is not None and stop.is_set():
        raise KeyboardInterrupt
