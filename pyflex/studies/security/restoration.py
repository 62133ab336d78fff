"""The best way to restore supply after each outage, with the area that it leaves."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any, NamedTuple

from pyflex.network import Configuration, Network
from pyflex.runs.progress import progress_bar
from pyflex.runs.workers import run_in_order
from pyflex.store.chunks import Record
from pyflex.studies.area.boundary.guided import Guide, follow_boundary, guide_of
from pyflex.studies.area.boundary.vertices import Outline, outputs_of, points_of
from pyflex.studies.area.combining import overlap
from pyflex.studies.area.records import Traced
from pyflex.studies.area.snapshots import Snapshot
from pyflex.studies.security.outages import Outage

Plan = tuple[Configuration, Traced]
_CLEARLY = 1e-4  # of the normal area: what a plan must gain over a simpler one
_GROUP = 12  # outages that guide each other in turn. More save solves, but share out less evenly


class _Tried(NamedTuple):
    """Only the best plan of an outage needs its outline described, or its lack of one explained."""

    snapshot: Snapshot
    outline: Outline | None
    record: Record | None  # if it had to be traced in full

    @property
    def shape(self) -> Any:
        return self.outline.geometry if self.record is None else self.record["area"]["polygon"]  # type: ignore[union-attr]


def best_plans(
    base: Snapshot, normal: Traced, outages: Sequence[Outage], cores: int, progress: bool | None
) -> dict[str, Plan]:
    """For each outage that has any. A plan that cannot meet the limits has a `failure`."""
    outages, best = [outage for outage in outages if outage.plans], {}
    restore = functools.partial(_restore_in_turn, base, normal_guide(normal), normal.area.polygon)
    groups, count = _neighbours(outages), len(outages) if outages[1:] else None
    with (
        progress_bar("Tracing boundaries", count, progress) as advance,
        closing(run_in_order(restore, groups, cores, "either")) as answers,
    ):
        for group, restored in zip(groups, answers, strict=True):
            for outage, (plan, net, record) in zip(group, restored, strict=True):
                after = dataclasses.replace(base, name=outage.name, whole=net)
                best[outage.name] = plan, after.traced(record)
            advance(len(group))
    return {outage.name: best[outage.name] for outage in outages}


def normal_guide(normal: Traced) -> Guide | None:
    return guide_of(normal.area.polygon, normal.area.tolerance_mva, *normal.starts[:2], close=False)


def _neighbours(outages: Sequence[Outage]) -> list[list[Outage]]:
    """Outages along a feeder that cut off the same units differ only in a little load."""
    alike: dict[object, list[Outage]] = {}
    for outage in sorted(outages, key=lambda outage: len(outage.buses)):
        ties = tuple(plan.close for plan in outage.plans)
        alike.setdefault((ties, outage.units) if outage.buses else outage.name, []).append(outage)
    groups = [own[k : k + _GROUP] for own in alike.values() for k in range(0, len(own), _GROUP)]
    # The longest first, so that workers finish together.
    return sorted(groups, key=lambda group: -sum(len(outage.plans) for outage in group))


def _restore_in_turn(
    base: Snapshot, guide: Guide | None, normal: Any, outages: Sequence[Outage]
) -> list[tuple[Configuration, Network, Record]]:
    """Each plan is guided by the last one that closed the same ties."""
    guides: dict[object, Guide | None] = {}

    def attempt(outage: Outage, plan: Configuration) -> _Tried:
        assert base.how.tolerance is not None
        snapshot = dataclasses.replace(base, name=outage.name, configuration=plan)
        outline = follow_boundary(snapshot.cases, guides.get(plan.close) or guide, base.how.tolerance)
        if outline is None:
            return _Tried(snapshot, None, snapshot.trace())
        solved = points_of(outline.vertices), outputs_of(outline.vertices)
        guides[plan.close] = guide_of(outline.geometry, outline.tolerance_mva, *solved, close=True)
        return _Tried(snapshot, outline, None)

    return [_restore(outage, attempt, normal) for outage in outages]


def _restore(
    outage: Outage, attempt: Callable[[Outage, Configuration], _Tried], normal: Any
) -> tuple[Configuration, Network, Record]:
    best, most, empty = None, -math.inf, []
    for plans in (outage.plans, outage.last_resorts):
        for plan in plans if best is None else ():
            if (tried := attempt(outage, plan)).shape.is_empty:
                del tried.snapshot.cases  # thousands of built models would fill the memory
                empty.append(tried)
            elif (kept := overlap(normal, tried.shape).area) > most + _CLEARLY * normal.area:
                best, most = tried, kept
    if best is None:
        records = ((each.snapshot, each.record or each.snapshot.trace()) for each in empty)
        snapshot, record = min(records, key=lambda pair: _badness(pair[0].traced(pair[1])))
    else:
        snapshot, record = best.snapshot, best.record or best.snapshot.trace(best.outline)
    return snapshot.configuration, snapshot.net, record


def _badness(one: Traced) -> float:
    """A solver's failure leaves hope, and a small violation more than a large one."""
    if one.failure is None or one.undecided:
        return -1.0 if one.failure is None else 0.0
    broken = getattr(one.failure, "violations", None)
    return math.inf if broken is None else float((broken["excess"] / broken["bound"].abs()).max())
