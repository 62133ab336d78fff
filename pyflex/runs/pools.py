"""Threads, processes and Dask workers behind one interface."""

from __future__ import annotations

import os
import signal
import threading
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, NamedTuple

from pyflex._version import __version__
from pyflex.errors import ArgumentError, EngineError, SolverError
from pyflex.system.blas import one_blas_thread
from pyflex.system.interruption import listen_to

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_IDLE_S = 300  # idle workers hold memory, and new ones take seconds to start


def _itself(value: Any) -> Any:
    return value


def _cancel(futures: Collection[Future[Any]]) -> None:
    for future in futures:
        future.cancel()


class Pool(NamedTuple):
    submit: Callable[..., Future[Any]]
    room: Callable[[], int]  # for tasks that are running or queued
    share: Callable[[Any], Any] = _itself  # prepares what many tasks need
    drop: Callable[[Collection[Future[Any]]], None] = _cancel


@contextmanager
def in_threads(workers: int) -> Iterator[Pool]:
    stop = threading.Event()
    executor = ThreadPoolExecutor(workers, initializer=listen_to, initargs=(stop,))
    with one_blas_thread():
        try:
            yield Pool(executor.submit, lambda: 2 * workers)
        finally:
            stop.set()
            executor.shutdown(cancel_futures=True)


@contextmanager
def in_processes(workers: int) -> Iterator[Pool]:
    """They are spawned, since a fork would crash Julia, and kept for the next study."""
    import loky

    executor = loky.get_reusable_executor(
        workers,
        timeout=_IDLE_S,
        initializer=_follow_parent,
        initargs=(os.getpid(),),
        env=_ONE_THREAD,
    )

    def drop(futures: Collection[Future[Any]]) -> None:
        if futures:
            executor.shutdown(kill_workers=True)

    try:
        yield Pool(executor.submit, lambda: 2 * workers, drop=drop)
    except BrokenExecutor:
        raise SolverError(
            "A worker process was killed, perhaps for want of memory. Try fewer workers. "
            "With store=, what is finished is kept."
        ) from None


def _follow_parent(parent: int) -> None:
    """The parent decides what Ctrl-C means. If it is killed outright, its workers end too."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1.0)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def require_client(client: Any, engine: str = "auto") -> None:
    if client is None:
        return
    if not all(hasattr(client, name) for name in ("get_executor", "nthreads")):
        raise ArgumentError(
            f"client must be a dask.distributed.Client, not {type(client).__name__}."
        )
    if engine == "jump":
        raise EngineError(
            "engine='jump' cannot run on Dask, whose tasks run outside the main thread that Julia "
            "needs. Use shards, or engine='native'."
        )


@contextmanager
def on_dask(client: Any) -> Iterator[Pool]:
    """Answers come back here, so workers need no disk. Dask repeats a lost worker's tasks."""
    from distributed import KilledWorker

    shared: list[Any] = [None, None]
    counted = [-float("inf"), 0.0]

    def share(solve: Any) -> Any:
        # As a task and not scattered, so that Dask can make it again if its only holder dies.
        if shared[0] is not solve:
            shared[:] = solve, client.submit(_Shared(solve, __version__), pure=False)
        return shared[1]

    def room() -> int:
        if time.monotonic() > counted[0] + 2.0:
            counted[:] = time.monotonic(), sum(client.nthreads().values())
        # A backlog lets an adaptive cluster see that it should grow.
        return max(64, 4 * int(counted[1]))

    try:
        yield Pool(client.get_executor(pure=False).submit, room, share)
    except (KilledWorker, CancelledError, OSError) as error:
        raise SolverError(
            f"The Dask cluster could not finish a chunk ({type(error).__name__}: {error}). "
            "With store=, what is finished is kept."
        ) from None


class _Shared:
    """Hides a function from Dask's own inspection of arguments."""

    def __init__(self, solve: Any, version: str) -> None:
        self._solve, self._version = solve, version

    def __call__(self) -> Any:
        from threadpoolctl import threadpool_limits

        if self._version != __version__:
            raise EngineError(
                f"A Dask worker has pyflex {__version__}, and its client has {self._version}."
            )
        threadpool_limits(1, user_api="blas")
        return self._solve
