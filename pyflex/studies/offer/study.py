"""What can be promised to the transmission operator, in linear terms?"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import shapely

from pyflex._types import Complexes
from pyflex.catalogue import study
from pyflex.engines.contract import Settings
from pyflex.errors import ArgumentError, SolverError
from pyflex.network import Network
from pyflex.network.configuration import BASE
from pyflex.studies.area.result import Area
from pyflex.studies.area.series import AreaSeries
from pyflex.studies.area.study import area
from pyflex.studies.common.arguments import one_period, require_count
from pyflex.studies.common.configurations import list_configurations
from pyflex.studies.common.switches import read_switches
from pyflex.studies.day.day_ahead.result import DailyArea
from pyflex.studies.offer.inner import inner_polygon
from pyflex.studies.offer.planes import fit_planes, terms
from pyflex.studies.offer.result import Offer
from pyflex.studies.sweep.result import Sweep
from pyflex.studies.sweep.study import sweep

_MARGINS = (1.0, 3.0, 10.0)  # in the area's tolerances, tried in turn


@study()
def offer(
    source: Network | Area | Sweep,
    vertices: int = 16,
    pieces: int = 16,
    *,
    samples: int = 2000,
    workers: int | None = None,
    progress: bool | None = None,
) -> Offer:
    """A convex polygon inside an area, as inequalities, with a convex piecewise-linear cost.

    Parameters
    ----------
    source
        An area, a network, or a sweep, whose secure area is taken. With several configurations
        the cost is that of the cheapest, and for a corrective area that without a fault.
    vertices, pieces
        The most corners, and so inequalities, and the most planes of the cost.
    samples
        Points to solve in the polygon and on its edges. Half fit the cost, and the other half
        measure its error.
    workers, progress
        As for `sweep`.
    """
    require_count(vertices, "vertices", 3, 1000)
    require_count(pieces, "pieces", 1, 200)
    require_count(samples, "samples", 100, 1_000_000)
    region = _read_area(source)
    tolerance = np.nan_to_num(
        region.tolerance_mva, nan=1e-3 * region.polygon.area / (region.polygon.length or 1.0)
    )
    options: dict[str, Any] = _sweep_options(source, region) | {
        "workers": workers,
        "progress": progress,
    }
    for margin in _MARGINS:
        # An edge of the area may lie outside the true boundary by its tolerance.
        if (shape := region.polygon.buffer(-margin * tolerance, join_style="mitre")).is_empty:
            raise ArgumentError(f"{region!r} has no inside, so no polygon fits in it.")
        corners = inner_polygon(shape, vertices)
        points = _sampled(corners, samples)
        swept = sweep(region.network, points=terms(points)[:, :2], **options)
        solved = swept.cheapest()
        confirmed = solved["secure" if region.settings.get("combined") == "secure" else "feasible"]
        if confirmed.all():
            # A fault is nobody's choice, so it cannot make a point cheaper.
            faults = region.settings.get("of_faults")
            costs = swept.select(BASE).points["cost"] if faults else solved["total_cost"]
            settings = {"vertices": vertices, "pieces": pieces, "samples": samples}
            return _priced(region, corners, points, costs.to_numpy(), settings)
    missed = solved[~confirmed]
    raise SolverError(
        f"{len(missed):,} of {len(points):,} points inside {region!r} were not confirmed, as at "
        f"{missed['p_mw'].iloc[0]:.5g} MW, {missed['q_mvar'].iloc[0]:.5g} MVAr. Trace the area "
        "with the default method and exact physics, and a smaller tolerance."
    )


def _read_area(source: Any) -> Area:
    if isinstance(source, Network):
        source = area(one_period(source))
    region = source.secure_area if isinstance(source, Sweep) else source
    if isinstance(region, AreaSeries):
        raise ArgumentError(
            "An offer is for one period. Choose it, as in areas[12] or sweep.at(12)."
        )
    if not isinstance(region, Area) or isinstance(region, DailyArea):
        raise ArgumentError(
            f"offer takes a network, an area of powers or a sweep, not {type(source).__name__}."
        )
    return region


def _sweep_options(source: Any, region: Area) -> dict[str, Any]:
    """Solve points as the area was solved."""
    own, options = region.settings, Settings.of(region.settings).recorded()
    if region.withstands:
        return options | {"withstand": region.withstands}
    if "switches" in own:
        at = read_switches(region.network, own["switches"])
        listed = list_configurations(region.network, at, own["radial"], own["max_switch_changes"])
        return options | {"configurations": listed}
    if region.configurations:
        price = source.settings.get("switch_cost", 0.0) if isinstance(source, Sweep) else 0.0
        return options | {"configurations": region.configurations, "switch_cost": price}
    return options


def _sampled(corners: Complexes, count: int) -> Complexes:
    """The corners twice, once for each half, and seeded points on the edges and inside."""
    random, centre, following = np.random.default_rng(0), corners.mean(), np.roll(corners, -1)
    sizes = ((corners - centre).conj() * (following - centre)).imag
    edge = random.choice(len(corners), count, p=sizes / sizes.sum())
    rim = corners[edge] + random.random(count) * (following - corners)[edge]
    depth = np.where(np.arange(count) < count // 5, 1.0, np.sqrt(random.random(count)))
    return np.concatenate([corners.repeat(2), centre + depth * (rim - centre)])


def _priced(
    region: Area, corners: Complexes, points: Complexes, costs: Any, settings: dict[str, Any]
) -> Offer:
    planes = fit_planes(points[::2], costs[::2], settings["pieces"])
    modelled = (terms(points[1::2]) @ planes.T).max(axis=1)
    normals = -1j * (np.roll(corners, -1) - corners)
    normals /= np.abs(normals)
    return Offer(
        network=region.network,
        settings=settings,
        area=region,
        polygon=shapely.Polygon(terms(corners)[:, :2]),
        inequalities=pd.DataFrame(
            {"a_p": normals.real, "a_q": normals.imag, "b_mva": (corners * normals.conj()).real}
        ),
        cost_planes=pd.DataFrame(planes, columns=["per_mw", "per_mvar", "constant"]),
        checks=pd.DataFrame(
            {
                "p_mw": points[1::2].real,
                "q_mvar": points[1::2].imag,
                "cost": costs[1::2],
                "modelled_cost": modelled,
            }
        ),
        proof=f"the polygon lies inside the area, and {len(points):,} points in it, with its "
        "corners, passed the independent check; the cost's errors are of a sample, not bounds",
    )
