"""Stored studies, finished or not: opening them, their progress, and merging their shards."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pyflex import store
from pyflex._types import FilePath
from pyflex.catalogue import STUDIES
from pyflex.errors import StoreError, listing, warn
from pyflex.runs.job import Job, Tally, tally
from pyflex.runs.runner import finish, finished_elsewhere, partial_result
from pyflex.store.chunk_folder import SUFFIX, ChunkFolder, unfinished


@dataclass(frozen=True)
class Progress:
    """How far one unfinished study has come.

    Attributes
    ----------
    folder, kind, network
        Where its chunks are, and what it is.
    done, total
        In chunks. With `open_ended`, the areas that are yet to be traced will add more.
    shards, missing_shards
        Into how many it was cut, or 0, and those that have work left.
    """

    folder: Path
    kind: str
    network: str
    done: int
    total: int
    open_ended: bool
    shards: int
    missing_shards: tuple[int, ...]

    def __str__(self) -> str:
        text = f"{self.kind} of {self.network}: {Tally(self.done, self.total, self.open_ended, ())}"
        if self.missing_shards:
            return f"{text}; missing shards of {self.shards}: {ranges(self.missing_shards)}"
        return text + ("; ready to merge" if self.done == self.total else "")


@dataclass(frozen=True)
class RunStatus:
    """Whether the result file at `path` is `finished`, and each `unfinished` study beside it."""

    path: Path
    finished: bool
    unfinished: tuple[Progress, ...]

    def __str__(self) -> str:
        lines = [f"{self.path}: finished"] if self.finished else []
        return "\n".join([*lines, *(f"{self.path}: unfinished {each}" for each in self.unfinished)])


def ranges(numbers: Iterable[int]) -> str:
    """As ``1-3,7``, which Slurm's ``--array`` takes."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and runs[-1][1] == number - 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return ",".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)


def _job_of(parts: ChunkFolder) -> Job:
    study = parts.study()
    if (entry := STUDIES.get(study["job"])) is None:
        raise StoreError(
            f"{parts.folder}: these chunks are of the unknown study {study['job']!r:.60}. Import "
            "the module that defines it first, or upgrade pyflex."
        )
    job: Job = entry.job(study["network"], study["settings"], study["inputs"])
    return job


def _only(path: Path, found: list[ChunkFolder]) -> ChunkFolder:
    if len(found) > 1:
        raise StoreError(
            f"{path}: there are chunks of {len(found)} different studies, which cannot be mixed. "
            f"Name the folder of one: {listing(parts.folder for parts in found)}."
        )
    return found[0]


def load(path: FilePath, *, lazy: bool = False) -> Any:
    """The result that was stored at `path`.

    If its run has not finished, this warns and gives what there is, marked as `partial`. With
    `lazy`, a sweep's points stay in the file until they are used; see `Sweep.read_points`.
    """
    source = store.as_path(path)
    if os.path.isfile(source) or not (found := unfinished(source)):  # noqa: PTH113 - never raises
        return store.load(source, lazy=lazy)
    parts = _only(source, found)
    try:
        result = partial_result(_job_of(parts), parts)
        result = result if lazy else result.in_memory()
    except StoreError:
        if not parts.gone():
            raise
    if parts.gone():  # the run has ended meanwhile
        return store.load(source, lazy=lazy)
    warn(f"{source} is partial: it has {result.settings['partial']}. The rest is pending.")
    return result


def status(path: FilePath) -> RunStatus:
    """The progress of the study whose result is, or will be, at `path`."""
    source = store.as_path(path)
    progress = [found for parts in unfinished(source) if (found := _progress(parts))]
    if not progress and not source.exists():
        raise StoreError(f"{source}: there is no result here, and no run has begun.")
    return RunStatus(
        source, source.is_file() and bool(store.load(source, lazy=True).kind), tuple(progress)
    )


def _progress(parts: ChunkFolder) -> Progress | None:
    """None if the run ends, and clears its chunks away, while they are counted."""
    try:
        job, shards = _job_of(parts), parts.shards()
        done, total, open_ended, missing = tally(job, parts, shards or 1)
    except StoreError:
        if not parts.gone():
            raise
    if parts.gone():
        return None
    missing = missing if shards else ()
    return Progress(
        parts.folder, job.kind, job.network.name, done, total, open_ended, shards, missing
    )


def merge(path: FilePath, folders: Iterable[FilePath] = (), *, overwrite: bool = False) -> Any:
    """Put the shards of a study together into the result file `path`, and return the result.

    Parameters
    ----------
    folders
        Folders of chunks that are not beside `path`, as when they are copied from other machines.
    overwrite
        Whether to replace another result at `path`.

    Raises
    ------
    StoreError
        If shards are missing, or belong to another study. It names them.
    """
    target, named = store.as_path(path), _named(folders)
    if target.is_dir() and (own := unfinished(target)):
        root = own[0].folder.parent
        target, named = root.with_name(root.name.removesuffix(SUFFIX)), [_only(target, own), *named]
    if not (named or unfinished(target)):
        status(target)  # says so if nothing is there
        return load(target, lazy=True)
    job = _job_of(named[0] if named else _only(target, unfinished(target)))
    return merge_job(job, target, [parts.folder for parts in named], overwrite=overwrite)


def _named(folders: Any) -> list[ChunkFolder]:
    found = []
    for place in map(
        store.as_path, [folders] if isinstance(folders, str | os.PathLike) else folders
    ):
        if not (own := unfinished(place)):
            raise StoreError(f"{place} holds no chunks of a study.")
        found.append(_only(place, own))
    return found


def merge_job(job: Job, target: Path, folders: Iterable[FilePath], *, overwrite: bool) -> Any:
    own = ChunkFolder.of(target, job.record()).folder
    named = [parts.folder for parts in _named(folders)]
    if foreign := [folder for folder in named if folder.name != own.name]:
        raise StoreError(f"{listing(foreign)} holds shards of another study, which are refused.")
    parts = ChunkFolder(own, named)
    try:
        return _merged(job, parts, target, overwrite=overwrite)
    except StoreError:
        # With folders to merge, overwriting means more than finding a result there.
        if not (named and overwrite) and (
            found := finished_elsewhere(job, parts, target, overwrite=overwrite)
        ):
            return found
        raise


def _merged(job: Job, parts: ChunkFolder, target: Path, *, overwrite: bool) -> Any:
    shards = parts.shards()
    if (state := tally(job, parts, shards or 1)).done < state.total or state.open_ended:
        advice = (
            f"Missing shards of {shards}: {ranges(state.missing_shards)}. Run them"
            if shards
            else "Run the study"
        )
        others = listing(each.folder for each in unfinished(target) if each.folder != parts.folder)
        refused = (
            f" The shards in {others} are of another study, or of other inputs, and are refused."
            * bool(others)
        )
        raise StoreError(f"{target} has only {state}. {advice}, and then merge.{refused}")
    result = finish(job, parts, store.writable(target), math.nan, overwrite=overwrite)
    job.review(result)
    return result
