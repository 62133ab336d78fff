"""Keeps BLAS to one thread. By itself it takes every core of a node, whatever a job was granted."""

from __future__ import annotations

import functools
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_lock, _limits, _users = threading.Lock(), ExitStack(), 0


@functools.lru_cache(1)
def _libraries(modules: int) -> Any:
    """The search takes milliseconds, so it is repeated only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so it is lifted only when the last study ends."""
    global _users
    with _lock:
        _users += 1
    try:
        with _lock:
            _limits.enter_context(_libraries(len(sys.modules)).limit(limits=1))
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limits.close()
