"""Runs tasks here, in threads, in processes or on a Dask cluster.

No kind of worker imports the caller's script, so it needs no ``__main__`` guard.
"""

from __future__ import annotations

import itertools
import multiprocessing
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import AbstractContextManager, closing
from typing import Any, Literal, NamedTuple, TypeVar

from pyflex.errors import collected_warnings, warn
from pyflex.runs import pools
from pyflex.system.blas import one_blas_thread
from pyflex.system.cores import cores_for_each, limited_to
from pyflex.system.interruption import end_if_dry_run
from pyflex.system.signals import insistent_signals

Argument = TypeVar("Argument")
Answer = TypeVar("Answer")
# Threads suit work that releases the GIL, as the tracker does. "either" begins here, and goes on
# in processes once that pays.
Place = Literal["threads", "processes", "either"]

_WORTH_PROCESSES_S = 8.0  # each takes a second or two to start


class Task(NamedTuple):
    tag: Any
    solve: Callable[[Any], Any]
    argument: Any


def run_tasks(
    tasks: Iterable[Task], count: int, workers: int, place: Place, client: Any = None
) -> Generator[tuple[Any, Any], None, None]:
    """Each task's tag and answer, as they finish. Tasks are drawn only as there is room."""
    end_if_dry_run()
    waiting, cores, workers = iter(tasks), workers, min(workers, count)
    if client is not None:
        yield from _spread(waiting, pools.on_dask(client), 1)
        return
    if place != "threads" and multiprocessing.current_process().daemon:
        workers = 1  # such a process cannot have children
    if workers <= 1 or place == "either":
        share = cores_for_each(cores, 1)
        for done, task in enumerate(waiting, start=1):
            began = time.perf_counter()
            with one_blas_thread(), insistent_signals(), limited_to(share):
                answer = task.solve(task.argument)
            left, seconds = count - done, time.perf_counter() - began
            yield task.tag, answer
            if min(workers, left) > 1 and left * seconds > _WORTH_PROCESSES_S:
                break
        else:
            return
    opened = (pools.in_threads if place == "threads" else pools.in_processes)(workers)
    yield from _spread(waiting, opened, cores_for_each(cores, workers))


def _spread(
    waiting: Iterator[Task], opened: AbstractContextManager[pools.Pool], cores: int
) -> Iterator[tuple[Any, Any]]:
    running: dict[Future[Any], Any] = {}
    with opened as pool:
        try:
            while True:
                for task in itertools.islice(waiting, max(pool.room() - len(running), 0)):
                    future = pool.submit(_on_worker, pool.share(task.solve), task.argument, cores)
                    running[future] = task.tag
                if not running:
                    return
                # With a limit, so that Ctrl-C is seen on Windows too, and new workers get tasks.
                for future in wait(running, 1.0, FIRST_COMPLETED).done:
                    answer, messages = future.result()
                    yield running.pop(future), answer
                    for message in messages:
                        warn(message)
        finally:
            pool.drop(running)


def _on_worker(
    solve: Callable[[Argument], Answer], argument: Argument, cores: int
) -> tuple[Answer, list[str]]:
    with collected_warnings() as messages, limited_to(cores):
        return solve(argument), messages


def run_in_order(
    solve: Callable[[Argument], Answer], arguments: Sequence[Argument], workers: int, place: Place
) -> Generator[Answer, None, None]:
    tasks = (Task(k, solve, argument) for k, argument in enumerate(arguments))
    early: dict[int, Answer] = {}
    with closing(run_tasks(tasks, len(arguments), workers, place)) as answers:
        for k in range(len(arguments)):
            while k not in early:
                early.update([next(answers)])
            if k == len(arguments) - 1:
                list(answers)  # lets the workers end in peace
            yield early.pop(k)
