"""The areas of one network under many configurations, traced side by side."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any, NamedTuple

from pyflex.engines.settings import Settings
from pyflex.errors import EngineError, PyflexWarning, listing
from pyflex.network import Configuration, Network
from pyflex.runs.progress import progress_bar
from pyflex.runs.workers import run_jobs
from pyflex.studies.scope import Scope
from pyflex.studies.tracing import Method, Traced, trace_area

MOST_SCENES = 10_000


class Scene(NamedTuple):
    name: str
    period: int
    net: Network
    configuration: Configuration


def trace_scenes(
    scenes: Sequence[Scene],
    settings: Settings,
    scope: Scope,
    how: Method,
    cores: int,
    progress: bool | None,
) -> Iterator[tuple[Scene, Traced]]:
    """Each scene with its area, in order."""
    trace = functools.partial(_trace, settings, scope, how)
    with (
        progress_bar(
            "Tracing boundaries", len(scenes) if scenes[1:] else None, progress
        ) as advance,
        closing(run_jobs(trace, scenes, cores)) as traced,
    ):
        for pair in zip(scenes, traced, strict=True):
            yield pair
            advance(1)


def _trace(settings: Settings, scope: Scope, how: Method, scene: Scene) -> Traced:
    try:
        return trace_area(scene.configuration.apply(scene.net), settings, scope, how)
    except EngineError as error:
        if scene.configuration == Configuration():
            raise
        raise EngineError(f"In {scene.name!r}: {error}") from None


def warn_of_empty(net: Network, traced: Mapping[Any, Traced]) -> None:
    """If all areas are empty, raise the first one's failure."""
    failures = {key: one.failure for key, one in traced.items() if one.failure is not None}
    first = next(iter(failures.values()), None)
    if first is not None and len(failures) == len(traced):
        raise first
    if failures:
        warnings.warn(
            f"The area of {net.name} is empty in {listing(map(repr, failures), 4)}. {first}",
            PyflexWarning,
            stacklevel=3,
        )
