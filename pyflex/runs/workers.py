"""Runs chunks on the local cores."""

from __future__ import annotations

import threading
import time
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from pyflex.engines.interruption import listen_to
from pyflex.errors import PyflexWarning, warn

Task = TypeVar("Task")
Answer = TypeVar("Answer")
_WORTH_PROCESSES_S = 8.0  # each takes a second or two to start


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
        yield from _in_processes(solve, tasks, workers)


def run_jobs(
    solve: Callable[[Task], Answer], tasks: Sequence[Task], workers: int
) -> Generator[Answer, None, None]:
    """The answers in order, for work that holds the GIL. Processes take over once it pays."""
    for done, task in enumerate(tasks, start=1):
        began = time.perf_counter()
        answer = solve(task)
        left, seconds = len(tasks) - done, time.perf_counter() - began
        yield answer
        if min(workers, left) > 1 and left * seconds > _WORTH_PROCESSES_S:
            yield from _in_processes(solve, tasks[done:], min(workers, left))
            return


def _in_processes(
    solve: Callable[[Task], Answer], tasks: Sequence[Task], workers: int
) -> Generator[Answer, None, None]:
    from joblib import Parallel, delayed

    processes = Parallel(workers, backend="loky", return_as="generator", max_nbytes=None)
    for answer, messages in processes(delayed(_with_warnings)(solve, task) for task in tasks):
        for message in messages:
            warn(str(message))
        yield answer


def _with_warnings(solve: Callable[[Task], Answer], task: Task) -> tuple[Answer, list[Warning]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PyflexWarning)
        answer = solve(task)
    return answer, [each.message for each in caught if isinstance(each.message, PyflexWarning)]
