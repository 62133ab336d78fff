"""Ends solves early: in a worker thread, which never sees Ctrl-C itself, or in a dry run."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

_local = threading.local()


def listen_to(stop: threading.Event) -> None:
    """Make this thread's solves end once `stop` is set."""
    _local.stop = stop


class _DryRunEnded(BaseException):
    pass


@contextmanager
def dry_run() -> Iterator[list[Any]]:
    """A study that is called within checks its arguments, and ends before its first solve.

    The list then holds the job that it would have run, if it is one.
    """
    _local.jobs = []
    try:
        with suppress(_DryRunEnded):
            yield _local.jobs
    finally:
        del _local.jobs


def end_if_dry_run(*job: Any) -> None:
    if hasattr(_local, "jobs"):
        _local.jobs += job
        raise _DryRunEnded


def raise_if_stopped() -> None:
    stop = getattr(_local, "stop", None)
    if stop is not None and stop.is_set():
        raise KeyboardInterrupt
