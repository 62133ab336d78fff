"""Numba's cache on disk, which here never stops a study and never gives other code than asked for.

By itself Numba notices edits to one file only, and trusts its index. That is written before the
code that it names, so a failed write, or two jobs at once, can leave it naming other code.
"""

from __future__ import annotations

import hashlib
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


def _source_digest() -> bytes:
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    return digest.digest()


_SOURCES = _source_digest()  # as they are imported, since an upgrade may change them later


def _seal(content: bytes) -> bytes:
    return hashlib.sha256(_SOURCES + content).digest()


class _SealedFiles:
    """Each entry holds its own key, and a hash of itself and of the sources that it came from."""

    def __init__(self, files: Any) -> None:
        self._files, self.flush = files, files.flush

    def load(self, key: Any) -> Any:
        try:
            seal, content = self._files.load(key)
            own_key, code = pickle.loads(content) if seal == _seal(content) else (None, None)
        except Exception:  # a missing entry is None, and a damaged pickle can raise anything
            return None
        return code if own_key == key else None

    def save(self, key: Any, code: Any) -> None:
        content = dumps((key, code))
        entry = _seal(content), content
        try:
            self._files.save(key, entry)
        except Exception:  # the index may be damaged, so begin a new one
            self._files.flush()
            self._files.save(key, entry)


class SealedCache(FunctionCache):  # type: ignore[misc]
    """Raises RuntimeError if no folder for it can be written."""

    _cache_file: Any

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file, self._failed = _SealedFiles(self._cache_file), False

    @property
    def cache_path(self) -> str | None:
        """None once a write has failed."""
        return None if self._failed else super().cache_path

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            self._save_overload(signature, compiled)
        except OSError as error:
            if not self._failed:
                print(
                    f"pyflex: the compiled code cannot be kept in {self.cache_path} "
                    f"({error.strerror}), so the next run compiles again. Name another folder in "
                    "NUMBA_CACHE_DIR.",
                    file=sys.stderr,
                )
            self._failed = True
