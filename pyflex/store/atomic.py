"""Writes a file so that it appears whole or not at all."""

from __future__ import annotations

import io
import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from pyflex.store import sources

_PAUSES_S = (0.01, 0.05, 0.25, 1.0)
_ABANDONED_S = 600  # a file that is being written changes far more often


@contextmanager
def atomic_file(path: Path, *, replace: bool, scratch: Path | None = None) -> Iterator[BinaryIO]:
    """Without `replace`, raise FileExistsError if `path` exists, however recently.

    `scratch` is another folder on the same disk, for the file until it is whole.
    """
    partial = (scratch or path.parent) / f".{path.name[:100]}.{secrets.token_hex(4)}.partial"
    try:
        with partial.open("x+b") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if replace:
            _replace(partial, path)
        else:
            _publish_new(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def _replace(partial: Path, path: Path) -> None:
    """Windows and its shares refuse while the file is open, as it is briefly in a virus scanner."""
    if not sources.KEEP_OPEN:
        sources.release(path)
    for pause in _PAUSES_S:
        with suppress(PermissionError):
            partial.replace(path)
            return
        sources.release(path)
        time.sleep(pause)
    partial.replace(path)


def _publish_new(partial: Path, path: Path) -> None:
    try:
        os.link(partial, path)
    except FileExistsError:
        raise
    except OSError:  # a file system without hard links
        if path.exists():
            raise FileExistsError(path) from None
        partial.replace(path)


def sync_folder(folder: Path) -> None:
    """Make a new name outlast a power cut, where the system can."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def remove_abandoned(folder: Path) -> None:
    """The half-written files of killed jobs, each of which may be as large as a result."""
    for partial in folder.glob(".*.partial"):
        with suppress(OSError):
            if partial.stat().st_mtime < time.time() - _ABANDONED_S:
                partial.unlink()


class Forgiving(io.RawIOBase):
    """A file that keeps its first error for later. HDF5 can crash when it meets one itself."""

    def __init__(self, file: BinaryIO) -> None:
        self._descriptor, self._at, self._size = file.fileno(), 0, 0
        self._error: BaseException | None = None

    def check(self) -> None:
        if self._error is not None:
            raise self._error

    @contextmanager
    def checked(self) -> Iterator[None]:
        try:
            yield
        finally:
            self.check()

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self._size)[whence]
        return self._at

    def tell(self) -> int:
        return self._at

    def readinto(self, buffer: Any) -> int:
        os.lseek(self._descriptor, self._at, os.SEEK_SET)
        data = os.read(self._descriptor, len(buffer))
        memoryview(buffer).cast("B")[: len(data)] = data
        self._at += len(data)
        return len(data)

    def write(self, buffer: Any) -> int:
        rest = data = memoryview(buffer).cast("B")
        try:
            os.lseek(self._descriptor, self._at, os.SEEK_SET)
            while len(rest) and self._error is None:
                rest = rest[os.write(self._descriptor, rest) :]
        except (OSError, KeyboardInterrupt) as error:
            self._error = error
        self._at += len(data)
        self._size = max(self._size, self._at)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._at if size is None else size
        try:
            os.ftruncate(self._descriptor, self._size)
        except OSError as error:
            self._error = self._error or error
        return self._size
