"""Runs chunks on the local cores."""

from __future__ import annotations

import threading
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from pyflex.engines.interruption import listen_to

Task = TypeVar("Task")
Answer = TypeVar("Answer")


def available_cores() -> int:
    """The cores that this process may use, within any container or scheduler allocation."""
    import joblib

    return int(joblib.cpu_count())


def run_chunks(
    solve: Callable[[Task], Answer], tasks: Sequence[Task], workers: int, *, threads: bool
) -> Generator[Answer, None, None]:
    """The answers in order. Use `threads` for work that releases the GIL, as the tracker does.

    Neither kind of worker imports the caller's script, so it needs no ``__main__`` guard.
    """
    workers = min(workers, len(tasks))
    if workers <= 1:
        yield from map(solve, tasks)
    elif threads:
        stop = threading.Event()
        pool = ThreadPoolExecutor(workers, initializer=listen_to, initargs=(stop,))
        try:
            yield from pool.map(solve, tasks)
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
    else:
        from joblib import Parallel, delayed

        processes = Parallel(workers, backend="loky", return_as="generator", max_nbytes=None)
        yield from processes(delayed(solve)(task) for task in tasks)
