"""How far a job has come."""

from __future__ import annotations

from typing import NamedTuple

from pyflex.runs.job import Job
from pyflex.store.chunks import Chunks


class Survey(NamedTuple):
    done: int
    total: int
    open_ended: bool  # areas that are yet to be traced will add chunks
    missing_shards: tuple[int, ...]  # from 1

    @property
    def complete(self) -> bool:
        return self.done == self.total and not self.open_ended

    def describe(self) -> str:
        return f"{self.done:,} of {'at least ' * self.open_ended}{self.total:,} chunks"


def survey(job: Job, chunks: Chunks, shards: int = 1, *, quick: bool = False) -> Survey:
    """A `quick` one reads no chunks, and so counts damaged ones too."""
    has = chunks.lists if quick else chunks.holds
    done, total, open_ended, missing = 0, 0, False, set[int]()
    for stage in job.stages(chunks):
        for number, group in enumerate(stage.groups):
            lacking = [k for k in range(group.count or 0) if not has(group.key(k))]
            total += group.count or 0
            done += (group.count or 0) - len(lacking)
            open_ended |= group.count is None
            missing.update(shard + 1 for k in lacking for shard in stage.shards(number, k, shards))
    return Survey(done, total, open_ended, tuple(sorted(missing)))
