"""The files from which lazy results still have to read."""

from __future__ import annotations

import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from pyflex.errors import StoreError

# On Windows nobody could replace or remove a file that is kept open.
KEEP_OPEN = os.name != "nt"

_sources: weakref.WeakSet[Source] = weakref.WeakSet()
_lock = threading.Lock()


def _state(stream: BinaryIO) -> tuple[int, int]:
    status = os.fstat(stream.fileno())
    return status.st_size, status.st_mtime_ns


class Source:
    """A result file. While it is kept open, it can be read even after it is replaced or removed."""

    def __init__(self, path: Path, stream: BinaryIO) -> None:
        self.path, self._place, self._state = path, path.resolve(), _state(stream)
        self._lock, self._closing = threading.RLock(), ExitStack()
        self._kept: BinaryIO | None = None
        weakref.finalize(self, self._closing.close)
        if KEEP_OPEN:
            self._keep(stream)
        with _lock:
            _sources.add(self)

    def _keep(self, stream: BinaryIO) -> None:
        self._kept = self._closing.enter_context(os.fdopen(os.dup(stream.fileno()), "rb", 0))
        self._state = _state(stream)

    @contextmanager
    def opened(self) -> Iterator[BinaryIO]:
        with self._lock, ExitStack() as stack:
            try:
                stream = self._kept or stack.enter_context(self._place.open("rb"))
            except OSError as error:
                raise StoreError(f"{self.path}: cannot read the file: {error.strerror}.") from None
            if _state(stream) != self._state:
                raise StoreError(
                    f"{self.path}: the file has been changed since it was opened. Load it again."
                )
            yield stream

    def _move_to_copy(self) -> None:
        """Without room for a copy, a later read says that the file has been changed."""
        with self._lock, suppress(OSError, StoreError), ExitStack() as stack:
            try:
                with self.opened() as stream:
                    copy = stack.enter_context(tempfile.TemporaryFile())
                    stream.seek(0)
                    shutil.copyfileobj(stream, copy)
                    copy.flush()
            finally:
                self._closing.close()
                self._kept = None
            self._keep(copy)


def release(path: Path) -> None:
    """Before `path` is replaced: this process's lazy results go on with temporary copies of it."""
    place = path.resolve()
    with _lock:
        readers = [source for source in _sources if source._place == place]
        _sources.difference_update(readers)
    for source in readers:
        source._move_to_copy()
