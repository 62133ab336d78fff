"""Carries out a job: what is missing is solved, and the whole is put together."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

from pyflex import store
from pyflex._types import FilePath
from pyflex.errors import ArgumentError, InfeasibleError, StoreError, warn
from pyflex.runs.job import Job, Stage, tally
from pyflex.runs.progress import progress_bar
from pyflex.runs.workers import Task, run_tasks
from pyflex.store.atomic import sync_folder
from pyflex.store.chunk_folder import ChunkFolder
from pyflex.store.chunks import Chunks
from pyflex.store.files import write
from pyflex.store.storable import Storable
from pyflex.system.interruption import end_if_dry_run


class Running(NamedTuple):
    """How to run a job. None of it changes the result."""

    workers: int
    client: Any = None
    store: FilePath | None = None
    overwrite: bool = False
    shard: tuple[int, int] | None = None  # its number from 1, and how many there are
    progress: bool | None = None


def run_job(job: Job, how: Running) -> Any:
    began = time.perf_counter()
    end_if_dry_run(job)
    if how.store is None:
        _solve_missing(job, chunks := Chunks(), how)
        result = job.result(chunks, time.perf_counter() - began).in_memory()
    else:
        result = _run_durably(job, how, store.writable(how.store), began)
    if not result.partial:
        job.review(result)
    return result


def _run_durably(job: Job, how: Running, path: Path, began: float) -> Storable:
    parts = ChunkFolder.of(path, study := job.record())
    if not how.overwrite and (found := store.answer_at(path, job.kind, job.network, job.settings)):
        parts.remove()
        return found
    try:
        parts.begin(study, how.shard, quietly=how.overwrite)
        _solve_missing(job, parts, how)
        if how.shard is None:
            return finish(job, parts, path, time.perf_counter() - began, overwrite=how.overwrite)
        # Else each of a thousand shards would read what all the others have written.
        return partial_result(job, parts, quick=True)
    except (ArgumentError, InfeasibleError):
        if how.shard is None:
            parts.remove()  # running it again would only end the same way
        raise
    except StoreError:
        if found := finished_elsewhere(job, parts, path, overwrite=how.overwrite):
            return found
        raise
    finally:
        if how.shard is None:
            parts.remove_if_empty()


def finished_elsewhere(
    job: Job, parts: ChunkFolder, path: Path, *, overwrite: bool
) -> Storable | None:
    """Another job on the same study may have written its result, and cleared its chunks away."""
    if parts.gone() or not overwrite:  # else what is there may be what was to be replaced
        with suppress(StoreError):
            return store.answer_at(path, job.kind, job.network, job.settings)
    return None


def finish(
    job: Job, parts: ChunkFolder, path: Path, seconds: float, *, overwrite: bool
) -> Storable:
    """Write the result of a job whose chunks are all there, and then remove them."""
    parts.expect_all()
    result = job.result(parts, seconds)
    result = result if result.is_large else result.in_memory()
    try:
        written = write(result, path, overwrite=overwrite, scratch=parts.scratch(path))
    except StoreError as error:
        error.result = result
        raise
    if not written:
        warn(
            f"{path} holds this study with other figures, as from another release of pyflex, and "
            "was left as it is. The new chunks are kept, so overwrite=True (--overwrite) replaces "
            "it without solving again."
        )
        return result
    if result.is_large:
        # This refuses the result of another study that has just overwritten the file.
        if not (stored := store.answer_at(path, job.kind, job.network, job.settings)):
            return result
        result = stored
    sync_folder(path.resolve().parent)
    parts.remove(others=overwrite)
    return result


def partial_result(job: Job, chunks: Chunks, *, quick: bool = False) -> Storable:
    done = str(tally(job, chunks, quick=quick))
    result = job.result(chunks, float("nan"))
    parts = result._parts()
    parts["settings"] = {**result.settings, "partial": done}
    return type(result)(**parts)


def _solve_missing(job: Job, chunks: Chunks, how: Running) -> None:
    for stage in job.stages(chunks):
        own = _own_chunks(stage, how.shard)
        missing = [
            [k for k in indices if not chunks.holds(group.key(k))]
            for group, indices in zip(stage.groups, own, strict=True)
        ]
        total, count = sum(map(len, own)), sum(map(len, missing))
        if not count:
            continue
        tasks = _tasks(stage, missing, chunks)
        with (
            progress_bar(
                stage.label, total if total > 1 else None, how.progress, total - count
            ) as advance,
            closing(run_tasks(tasks, count, how.workers, stage.place, how.client)) as answers,
        ):
            for (key, lasting), record in answers:
                chunks.put(key, record, lasting=lasting)
                advance(1)


def _own_chunks(stage: Stage, shard: tuple[int, int] | None) -> list[list[int]]:
    number, count = shard or (1, 1)
    return [
        [k for k in range(group.count or 0) if number - 1 in stage.shards(place, k, count)]
        if number - 1 in stage.shards(place, None, count)
        else []
        for place, group in enumerate(stage.groups)
    ]


def _tasks(stage: Stage, missing: list[list[int]], chunks: Chunks) -> Iterator[Task]:
    for group, indices in zip(stage.groups, missing, strict=True):
        if indices:
            solve, argument = group.prepare()
            for k in indices:
                if not chunks.lists(group.key(k)):  # by now another job may have done it
                    yield Task((group.key(k), group.needed_by_all), solve, argument(k))
