"""How a run's cores are divided among its workers."""

from __future__ import annotations

from pyflex.engines.cores import available_cores as available_cores
from pyflex.engines.cores import own_cores


def cores_for_each(workers: int, running: int) -> int:
    """A run that may use `workers` cores has only `running` tasks at a time."""
    return max(min(workers, own_cores()) // running, 1)
