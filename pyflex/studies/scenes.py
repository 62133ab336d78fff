"""The areas of one network in many configurations and periods, traced side by side."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from typing import NamedTuple

from pyflex.engines.settings import Settings
from pyflex.errors import ArgumentError, EngineError, PyflexError, listing, warn
from pyflex.network import Configuration, Network
from pyflex.network.configuration import BASE
from pyflex.results import Area, AreaSeries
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

    def __str__(self) -> str:
        if self.net.profiles is None:
            return repr(self.name)
        return f"period {self.period}" + ("" if self.name == BASE else f" of {self.name!r}")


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
        return trace_area(
            scene.configuration.apply(scene.net.at(scene.period)), settings, scope, how
        )
    except EngineError as error:
        if scene.configuration == Configuration():
            raise
        raise EngineError(f"In {scene.name!r}: {error}") from None


def list_scenes(net: Network, configurations: Mapping[str, Configuration]) -> list[Scene]:
    """Each configuration's periods in turn."""
    periods = len(net.periods)
    if len(configurations) * periods > MOST_SCENES:
        raise ArgumentError(
            f"{periods:,} periods in {len(configurations):,} configurations are too many areas: "
            f"the limit is {MOST_SCENES:,}."
        )
    return [
        Scene(name, k, net, each) for name, each in configurations.items() for k in range(periods)
    ]


def over_time(net: Network, areas: Sequence[Area]) -> Area | AreaSeries:
    """The one area of a network without profiles, or else their series."""
    if net.profiles is None:
        return areas[0]
    proof = max(
        (area.proof for area in areas if not area.polygon.is_empty), key=len, default=areas[0].proof
    )
    return AreaSeries(
        network=net,
        settings=areas[0].settings,
        areas=tuple(areas),
        proof=f"no path through the periods is guaranteed; in each, {proof}",
    )


def warn_of_empty(net: Network, traced: Sequence[tuple[Scene, Traced]]) -> None:
    failures = {str(scene): one.failure for scene, one in traced if one.failure is not None}
    report_empty(net, failures, len(traced))


def report_empty(net: Network, failures: Mapping[str, PyflexError], count: int) -> None:
    """Warn of them. If all `count` areas are empty, raise the first one's failure."""
    first = next(iter(failures.values()), None)
    if first is not None and len(failures) == count:
        raise first
    if failures:
        warn(f"The area of {net.name} is empty in {listing(failures, 4)}. {first}")
