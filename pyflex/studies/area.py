"""Which exchanges of P and Q can the network reach?"""

from __future__ import annotations

import dataclasses
import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

from pyflex.engines.engine import Engine
from pyflex.engines.settings import Settings, require_choice, require_positive
from pyflex.errors import ArgumentError, PyflexWarning
from pyflex.network import Network
from pyflex.results import Area
from pyflex.studies import verdicts
from pyflex.studies.arguments import require_count, require_network
from pyflex.studies.boundary import samplings
from pyflex.studies.boundary.table import boundary_table
from pyflex.studies.boundary.trace import merge, trace_boundary
from pyflex.studies.boundary.vertices import Outline
from pyflex.studies.cases import MOST_SETTINGS, convex_cases
from pyflex.studies.diagnosis import explain_failure, require_bounded
from pyflex.studies.interface import Interface
from pyflex.studies.power_flow import flow_state

TOLERANCE = 1e-3
_PROOFS = {
    "adaptive": "edges follow the boundary to the tolerance, and the inside was sampled",
    "directions": "the outline is convex, so it may hold points that cannot be reached",
    "slices": "nothing between the vertices was tested",
    "rays": "nothing between the vertices was tested",
}


class Method(NamedTuple):
    """How a boundary is found. Only the fields that the method reads are set."""

    method: str = "adaptive"
    tolerance: float | None = None
    samples: int | None = None
    step_mva: float | None = None


def area(
    net: Network,
    *,
    method: str = "adaptive",
    tolerance: float | None = None,
    samples: int | None = None,
    step_mva: float | None = None,
    engine: str = "auto",
    formulation: str = "acr",
    solver: str | None = None,
    time_limit_s: float | None = None,
    verbose: bool = False,
    integers: str = "whole",
) -> Area:
    """The interface powers that the units can reach within every limit.

    Parameters
    ----------
    method
        ``"adaptive"`` follows the true boundary. ``"directions"``, ``"slices"`` and ``"rays"``
        are the fixed samplings of the papers.
    tolerance
        For ``"adaptive"``: the largest error as a share of the area, 0.001 by default.
    samples
        For ``"directions"`` and ``"rays"``: how many, 72 by default.
    step_mva
        For ``"slices"``: their spacing in P, 0.08 by default.
    engine, formulation, solver
        What solves the problems. See ``docs/engines.md``.
    time_limit_s
        The longest that a general solver may spend on one problem.
    verbose
        Show the general solver's own output.
    integers
        Whether tap and bank positions are ``"whole"`` numbers, ``"relaxed"`` to real ones, or
        ``"fixed"`` where they stand.

    Raises
    ------
    InfeasibleError
        If no dispatch keeps the network within its limits. It names the limits.
    """
    require_network(net)
    how = read_method(method, tolerance, samples, step_mva)
    runner = Engine(Settings(engine, formulation, solver, time_limit_s, verbose, integers))
    return find_area(net, convex_cases(net, runner), how)[0]


def read_method(
    method: str, tolerance: float | None, samples: int | None = None, step_mva: float | None = None
) -> Method:
    require_choice(method, _PROOFS, "method")
    reads = {"adaptive": "tolerance", "slices": "step_mva"}.get(method, "samples")
    for name, value in (("tolerance", tolerance), ("samples", samples), ("step_mva", step_mva)):
        if value is not None and name != reads:
            raise ArgumentError(f"method={method!r} takes {reads}, not {name}.")
    if reads == "samples":
        count = 72 if samples is None else samples
        return Method(method, samples=require_count(count, reads, 3, samplings.MOST_SAMPLES))
    if reads == "step_mva":
        return Method(
            method, step_mva=require_positive(0.08 if step_mva is None else step_mva, reads)
        )
    share = require_positive(TOLERANCE if tolerance is None else tolerance, reads)
    if not 1e-6 <= share <= 0.5:
        raise ArgumentError(f"tolerance is a share of the area, from 1e-06 to 0.5, not {share:g}.")
    return Method(method, tolerance=share)


def find_area(net: Network, cases: Sequence[Interface], how: Method) -> tuple[Area, Outline]:
    require_bounded(net)
    engine = cases[0].engine
    if cases[0].cost_problem.has_integers():
        cases = convex_cases(net, engine, each_setting=True)
    state = flow_state(engine.check(net), net.arrays.unit.set_power)
    start = complex(math.nan, math.nan) if state is None else complex(state.interface[0])
    outlines = [found for case in cases if (found := _outline(case, how, start))]
    if not outlines:
        raise explain_failure(net, engine.settings)
    outline = merge(outlines)
    proof = f"each vertex is {verdicts.proof(cases[0])}; {_PROOFS[how.method]}"
    doubts = [f"the solver gave no verdict at {outline.unresolved} places"] * bool(
        outline.unresolved
    )
    if cases[0].cost_problem.has_integers():
        doubts.append(f"with over {MOST_SETTINGS} settings, gaps between them may be filled in")
    for doubt in doubts:
        warnings.warn(f"The area of {net.name} is uncertain: {doubt}.", PyflexWarning, stacklevel=3)
        proof += f"; {doubt}"
    chosen: dict[str, Any] = {k: v for k, v in how._asdict().items() if v is not None}
    result = Area(
        network=net,
        settings=dataclasses.asdict(engine.settings) | chosen,
        polygon=outline.geometry,
        boundary=boundary_table(net, cases, outline),
        start_p_mw=start.real,
        start_q_mvar=start.imag,
        tolerance_mva=outline.tolerance_mva,
        proof=proof,
    )
    return result, outline


def _outline(case: Interface, how: Method, start: complex) -> Outline | None:
    if how.tolerance is not None:
        return trace_boundary(case, how.tolerance)
    if how.step_mva is not None:
        return samplings.by_slices(case, how.step_mva)
    assert how.samples is not None
    if how.method == "rays":
        return samplings.by_rays(case, how.samples, start)
    return samplings.by_directions(case, how.samples)
