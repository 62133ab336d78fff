"""Finished chunks on disk, in ``<result>.parts/<study>/``.

Each file is written once, renamed into place, and sealed with a hash of its study, its name and
its content. So jobs need no locks, and nothing damaged or foreign is ever taken for a chunk.
"""

from __future__ import annotations

import contextlib
import hashlib
import io
import re
import secrets
import shutil
from collections.abc import Sequence
from pathlib import Path

from pyflex.errors import StoreError, warn
from pyflex.store.atomic import atomic_file, remove_abandoned
from pyflex.store.chunks import Chunks, Record
from pyflex.store.fingerprint import fingerprint
from pyflex.store.format import mark, require_format
from pyflex.store.storable import deciding
from pyflex.store.tree import read_tree, write_tree
from pyflex.system.signals import held_signals

SUFFIX, _STUDY = ".parts", "study"
_NAME, _SHARD = re.compile(r"[0-9a-f]{20}"), re.compile(r"shard-\d+-of-([1-9]\d*)")
_SEAL = 32  # bytes
_SPARE_BYTES = 200_000_000  # of chunks that may wait in memory when the disk takes no more


def parts_folder(path: Path) -> Path:
    target = path.resolve()
    return (
        target
        if target.name.endswith(SUFFIX) and target.is_dir()
        else target.with_name(target.name + SUFFIX)
    )


def unfinished(path: Path) -> list[ChunkFolder]:
    """The studies begun for a result file, or the one whose folder `path` is."""
    try:
        if (path / f"{_STUDY}.h5").is_file() and _NAME.fullmatch(path.resolve().name):
            return [ChunkFolder(path.resolve())]
    except OSError:
        return []
    return _studies_in(parts_folder(path))


def _studies_in(root: Path) -> list[ChunkFolder]:
    try:
        return [
            ChunkFolder(each)
            for each in sorted(root.iterdir())
            if _NAME.fullmatch(each.name) and (each / f"{_STUDY}.h5").exists()
        ]
    except OSError:
        return []


class ChunkFolder(Chunks):
    """Chunks are written to `folder`, and also read from `elsewhere`."""

    def __init__(self, folder: Path, elsewhere: Sequence[Path] = ()) -> None:
        super().__init__()
        self.folder, self._folders = folder, (folder, *elsewhere)
        self._sound: set[str] = set()
        self._counts: dict[str, tuple[int, ...]] = {}  # which spare reading those chunks twice
        self._unsaved: dict[str, int] = {}  # the sizes of records that the disk has refused
        self._refusal, self._whole, self._is_shard = "", False, False

    @classmethod
    def of(cls, path: Path, study: Record) -> ChunkFolder:
        asked = {**study, "settings": deciding(study["settings"])}
        return cls(parts_folder(path) / fingerprint(asked)[:20])

    def begin(self, study: Record, shard: tuple[int, int] | None, *, quietly: bool) -> None:
        root = self.folder.parent
        if not quietly and any(other.folder != self.folder for other in _studies_in(root)):
            warn(
                f"{root} holds unfinished work on other inputs. It is kept, and not used. "
                "overwrite=True (--overwrite) clears it away once this study is done."
            )
        self._is_shard = shard is not None
        try:
            for attempt in range(3):  # another job may be clearing away the folder above
                with contextlib.suppress(*[FileNotFoundError, FileExistsError] * (attempt < 2)):
                    self.folder.mkdir(parents=True, exist_ok=True)
                    break
            remove_abandoned(self.folder)
            if shard is not None:
                (self.folder / "shard-{}-of-{}".format(*shard)).touch()
        except OSError as error:
            raise StoreError(f"{self.folder}: cannot use this folder: {error.strerror}.") from None
        if not self.holds(_STUDY):
            self.put(_STUDY, study)

    def study(self) -> Record:
        if (found := self.get(_STUDY)) is None:
            raise StoreError(
                f"{self.folder}: {_STUDY}.h5 is missing or damaged. Run the study again to mend it."
            )
        return found

    def shards(self) -> int:
        """Into how many the study was last cut."""
        marks = [(0.0, 0)]
        for folder in self._folders:
            with contextlib.suppress(FileNotFoundError):  # a job that ends removes them
                for each in folder.glob("shard-*"):
                    if found := _SHARD.fullmatch(each.name):
                        marks.append((each.stat().st_mtime, int(found[1])))
        return max(marks)[1]

    def lists(self, key: str) -> bool:
        return key in self._records or any(
            (folder / f"{key}.h5").exists() for folder in self._folders
        )

    def holds(self, key: str) -> bool:
        return key in self._records or key in self._sound or self._content(key) is not None

    @held_signals()
    def get(self, key: str, *, lasting: bool = False) -> Record | None:
        import h5py

        if key in self._records:
            return self._records[key]
        known = key in self._sound
        if (content := self._content(key)) is None:
            if known or self._whole:
                raise StoreError(
                    f"{self.folder / key}.h5 has gone or been damaged during the run. Run the "
                    "study again."
                )
            return None
        with h5py.File(io.BytesIO(content), "r") as file:
            require_format(file, self.folder / f"{key}.h5")
            record: Record = read_tree(file, {})
        if lasting:
            self._records[key] = record
        return record

    def counts(self, key: str) -> tuple[int, ...]:
        """A shard tells only those of the chunks that it has solved."""
        if key in self._counts or self._is_shard:
            return self._counts.get(key, ())
        return super().counts(key)

    def expect_all(self) -> None:
        """From here on, a missing chunk is an error and not a pending one."""
        self._whole = True

    @held_signals()
    def put(self, key: str, record: Record, *, lasting: bool = False) -> None:
        """Later chunks build on a `lasting` record, so all jobs take the first that is written."""
        if "counts" in record:
            self._counts[key] = tuple(record["counts"].tolist())
        try:
            saved = self._write(key, record, replace=not lasting)
        except FileExistsError:
            if self.holds(key):
                return
            saved = self._write(key, record, replace=True)
        if lasting or not saved:
            self._records[key] = record
        if saved:  # so there may be room again
            all(self._write(each, self._records[each], replace=True) for each in [*self._unsaved])
        # A whole run can still hand over its result from memory. A shard cannot.
        elif self._is_shard or sum(self._unsaved.values()) > _SPARE_BYTES or self.gone():
            cause = "another job has removed it" if self.gone() else self._refusal
            raise StoreError(
                f"{self.folder}: cannot write a finished chunk: {cause}. Run the study again to "
                "continue."
            )

    def _write(self, key: str, record: Record, *, replace: bool) -> bool:
        import h5py

        image = io.BytesIO()
        with h5py.File(image, "w") as file:
            mark(file)
            write_tree(file, record, {})
        try:
            with atomic_file(self.folder / f"{key}.h5", replace=replace) as stream:
                stream.write(image.getbuffer())
                stream.write(self._seal(key, image.getbuffer()))
        except FileExistsError:
            raise
        except OSError as error:
            self._refusal = error.strerror or str(error)
            self._unsaved[key] = image.getbuffer().nbytes
            return False
        self._sound.add(key)
        self._unsaved.pop(key, None)
        return True

    def _seal(self, key: str, content: bytes | memoryview) -> bytes:
        digest = hashlib.sha256(f"{self.folder.name}/{key}".encode())
        digest.update(content)
        return digest.digest()

    def _content(self, key: str) -> bytes | None:
        """A damaged file is set aside, so that its chunk counts as missing."""
        for path in (folder / f"{key}.h5" for folder in self._folders):
            try:
                data = path.read_bytes()
            except FileNotFoundError:
                continue
            except OSError as error:
                raise StoreError(f"{path}: cannot read the chunk: {error.strerror}.") from None
            if data[-_SEAL:] == self._seal(key, memoryview(data)[:-_SEAL]):
                self._sound.add(key)
                return data
            with contextlib.suppress(OSError):
                path.replace(path.with_suffix(".damaged"))
            warn(
                f"{path} is damaged, or belongs to another study. It is set aside, to be solved "
                "again."
            )
        return None

    def gone(self) -> bool:
        return not self.folder.exists()

    def scratch(self, path: Path) -> Path | None:
        """For the result while it is being written, so that a kill leaves nothing elsewhere."""
        with contextlib.suppress(OSError):
            # A link may put the chunks on another disk, from which nothing can be renamed.
            if self.folder.stat().st_dev == path.resolve().parent.stat().st_dev:
                remove_abandoned(self.folder)
                return self.folder
        return None

    def remove_if_empty(self) -> None:
        with contextlib.suppress(OSError):
            if not any(self.folder.iterdir()):
                self.remove()

    def remove(self, *, others: bool = False) -> None:
        root = self.folder.parent
        with contextlib.suppress(OSError):
            for folder in [
                each
                for each in root.iterdir()
                if _NAME.fullmatch(each.name) and (others or each == self.folder)
            ]:
                # In one step first, so that no other job finds it half emptied.
                folder.rename(root / f"removed-{secrets.token_hex(4)}")
            for folder in root.glob("removed-*"):
                shutil.rmtree(folder, ignore_errors=True)
            root.rmdir()
