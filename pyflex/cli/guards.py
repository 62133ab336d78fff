"""What keeps a long command's work when it is stopped, or cannot write its result."""

from __future__ import annotations

import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pyflex.errors import StoreError
from pyflex.store.chunk_folder import unfinished


class _Terminated(KeyboardInterrupt):
    pass


def _terminate(*_: object) -> None:
    raise _Terminated


@contextmanager
def keeping_work(output: Path) -> Iterator[None]:
    before = signal.signal(signal.SIGTERM, _terminate)
    try:
        yield
    except KeyboardInterrupt as stop:
        advice = " Finished chunks are kept. Run the same command to continue." * bool(
            unfinished(output)
        )
        print(f"Stopped.{advice}", file=sys.stderr)
        sys.exit(143 if isinstance(stop, _Terminated) else 130)
    except StoreError as error:
        if error.result is None or error.result.is_large:
            raise
        try:
            spare = error.result.save(Path(tempfile.mkdtemp(prefix="pyflex-")) / output.name)
        except (OSError, StoreError):
            raise error from None
        raise StoreError(f"{error} The new result is kept in {spare}.") from None
    finally:
        signal.signal(signal.SIGTERM, before)
