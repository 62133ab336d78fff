"""The best way to restore supply after each outage, with the area that it leaves."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from contextlib import closing
from typing import Any, NamedTuple

from pyflex.network import Configuration, Network
from pyflex.runs.progress import progress_bar
from pyflex.runs.workers import run_in_order
from pyflex.store.chunks import Record
from pyflex.studies.area.boundary.guided import Guide, follow_boundary, guide_of
from pyflex.studies.area.boundary.vertices import Outline
from pyflex.studies.area.combining import overlap
from pyflex.studies.area.records import Traced
from pyflex.studies.area.snapshots import Snapshot
from pyflex.studies.security.outages import Outage

Plan = tuple[Configuration, Traced]
_CLEARLY = 1e-4  # of the normal area: what a plan must gain over a simpler one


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
    restore = functools.partial(_restore, base, guide_of(normal), normal.area.polygon)
    with (
        progress_bar(
            "Tracing boundaries", len(outages) if outages[1:] else None, progress
        ) as advance,
        closing(run_in_order(restore, outages, cores, "either")) as answers,
    ):
        for outage, (plan, net, record) in zip(outages, answers, strict=True):
            after = dataclasses.replace(base, name=outage.name, whole=net)
            best[outage.name] = plan, after.traced(record)
            advance(1)
    return best


def _restore(
    base: Snapshot, guide: Guide | None, normal: Any, outage: Outage
) -> tuple[Configuration, Network, Record]:
    assert base.how.tolerance is not None
    best, most, empty = None, -math.inf, []
    for plans in (outage.plans, outage.last_resorts):
        for plan in plans if best is None else ():
            snapshot = dataclasses.replace(base, name=outage.name, configuration=plan)
            outline = follow_boundary(snapshot.cases, guide, base.how.tolerance)
            tried = _Tried(snapshot, outline, None if outline else snapshot.trace())
            if tried.shape.is_empty:
                del snapshot.cases  # thousands of built models would fill the memory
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
