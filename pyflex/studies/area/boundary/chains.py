"""The upper and lower chains of an area within a window, refined edge by edge.

In the frame of a chosen axis, s runs along it and h across it. A chain gives the most or the
least h at each s, so its vertices are ordered by s and it can never cross itself.
"""

from __future__ import annotations

import bisect
import cmath
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pyflex._types import Complexes, Floats
from pyflex.engines.contract import Status
from pyflex.studies.area.boundary.vertices import Vertex, points_of, vertices_of
from pyflex.studies.common.cases import Case

UPPER, LOWER = 1, -1
# The first slices look for rival optima, also from corners. More of either find narrower branches,
# and make every area slower.
_FIRST_SLICES, _CORNERS = 10, 4
_ROUNDS = 60  # of halving edges, which is far more than any tolerance needs
_EXPLORED = 1 / 30  # of the length: a shorter edge is explored only where branches compete
_TRUSTED = 1 / 12  # of the length: the tangents at a longer edge say too little about it
# Many units have rival optima only where losses extend the area: where its outward normal has at
# least this part toward more import of P.
_BY_LOSSES = 0.95
_EVEN = 0.25  # the least ratio of an arc's two angles. Less saves solves, and may overlook a dent


class Edge(NamedTuple):
    side: int
    start: Vertex
    end: Vertex


class Probe(NamedTuple):
    """Look in `direction`, given in the frame, between two values of s."""

    direction: complex
    s_min: float
    s_max: float
    start: Complexes
    explore: bool = False


class Chains:
    """`gap` is set, and refinement ends, if some s between the ends cannot be reached."""

    def __init__(self, case: Case, axis: complex, window: Floats, tolerance: float) -> None:
        self.case, self.axis, self.window, self.tolerance = case, axis, window, tolerance
        self.sides: dict[int, list[Vertex]] = {UPPER: [], LOWER: []}
        self._turn, self._tracked, self._many = axis.conjugate(), case.tracked, case.many_units
        self.gap: float | None = None
        self.unresolved = 0
        self._settled: set[Edge] = set()
        self._normals: dict[Vertex, complex] = {}  # outward, where the solver's prices give one
        self._contested: list[tuple[int, float, float]] = []  # sides and stretches of s
        # Two solves of one slice land this far apart along the axis.
        self._same_slice = max(1e-4 * tolerance, 0.2 * case.engine.check(case.net).tolerance_mva)

    def place(self, vertex: Vertex) -> complex:
        """s + jh."""
        return vertex.point * self._turn

    def profile(self, side: int) -> Complexes:
        return points_of(self.sides[side]) * self._turn

    def trace(self, known: Sequence[Vertex], seeds: Mapping[Vertex, complex]) -> None:
        """Find both chains from `known` points. Each seed is the farthest in its direction."""
        if not self._extend_ends(known):
            return
        for vertex, direction in seeds.items():
            self._normals[vertex] = normal = direction * self._turn
            self._insert(UPPER if normal.imag > 0.0 else LOWER, vertex)
        first, last = self.sides[UPPER][0], self.sides[UPPER][-1]
        s_first, s_last = self.place(first).real, self.place(last).real
        shares = np.arange(1, _FIRST_SLICES) / _FIRST_SLICES
        slices = [
            (
                side,
                s_first + t * (s_last - s_first),
                first.output + t * (last.output - first.output),
            )
            for side in self.sides
            for t in shares
        ]
        self._add_slices(slices, explore=True)
        if self.case.gains_from_corners:
            self._add_slices(slices, corners=_CORNERS)
        for _ in range(4):
            self._refine()
            if self.gap is not None or not self._extend_ends(self.vertices()):
                break
        self._match_thin_parts()

    def vertices(self) -> list[Vertex]:
        """Anticlockwise."""
        return self.sides[LOWER] + self.sides[UPPER][::-1]

    def _solve(self, probes: Sequence[Probe], **how: Any) -> list[Vertex | None]:
        if not probes:
            return []
        directions, s_min, s_max, starts, explore = map(np.array, zip(*probes, strict=True))
        windows = np.tile(self.window, (len(probes), 1))
        windows[:, 0], windows[:, 1] = s_min, s_max
        found = self.case.farthest(
            directions * self.axis, starts, windows, self.axis, explore=explore, **how
        )
        if how.get("thorough"):
            self.unresolved += int((found.status == Status.FAILED).sum())
            gaps = s_min[found.status == Status.INFEASIBLE]
            self.gap = float(gaps[0]) if len(gaps) else self.gap
        vertices, normals = vertices_of(found), directions + found.prices[:, 0]
        self._normals.update((v, n) for v, n in zip(vertices, normals.tolist(), strict=True) if v)
        return vertices

    def _insert(self, side: int, vertex: Vertex | None) -> None:
        """Of two vertices at practically the same place, only the outer one is kept."""
        if vertex is None:
            return
        chain, z = self.sides[side], self.place(vertex)
        at = bisect.bisect(chain, z.real, key=lambda other: self.place(other).real)
        for k in range(max(at - 1, 0), min(at + 1, len(chain))):
            other = chain[k]
            apart = z - self.place(other)
            if abs(apart) < 0.02 * self.tolerance:
                return
            if abs(apart.real) < self._same_slice and 0 < k < len(chain) - 1:
                chain[k] = vertex if side * apart.imag > 0.0 else other
                return
        chain.insert(at, vertex)

    def _extend_ends(self, known: Sequence[Vertex]) -> bool:
        """Push out the least and the most s. Returns whether either moved."""
        places = points_of(known) * self._turn
        s_min, s_max, h_min, h_max = self.window
        outside = np.abs(
            places - places.real.clip(s_min, s_max) - 1j * places.imag.clip(h_min, h_max)
        )
        outside[outside < self.tolerance] = 0.0
        probes = [
            Probe(sign, s_min, s_max, known[k].output, True)
            for sign in (-1.0, 1.0)
            for k in np.lexsort((-sign * places.real, outside))[:3]
        ]
        solved, moved = list(zip(probes, self._solve(probes), strict=True)), False
        for sign in (-1.0, 1.0):
            found = [vertex for probe, vertex in solved if vertex and probe.direction == sign]
            if not found:
                continue
            end = max(found, key=lambda vertex: sign * self.place(vertex).real)
            reach = (sign * self.profile(UPPER).real).max(initial=-np.inf)
            if sign * self.place(end).real > reach + 0.1 * self.tolerance:
                moved = True
                for side in self.sides:
                    self._insert(side, end)
        return moved

    def _add_slices(
        self, slices: Sequence[tuple[int, float, Complexes]], *, explore: bool = False, **how: Any
    ) -> None:
        probes = [Probe(side * 1j, s, s, start, explore) for side, s, start in slices]
        for (side, _, _), vertex in zip(slices, self._solve(probes, **how), strict=True):
            self._insert(side, vertex)

    def _open_edges(self) -> list[Edge]:
        edges = (
            Edge(side, *ends) for side, c in self.sides.items() for ends in itertools.pairwise(c)
        )
        unsettled = [edge for edge in edges if edge not in self._settled]
        self._settled.update(filter(self._needs_no_probe, unsettled))
        return [edge for edge in unsettled if edge not in self._settled]

    def _share(self, edge: Edge) -> float:
        """Of the chain's length along the axis."""
        first, last = self.sides[edge.side][0], self.sides[edge.side][-1]
        return self._length(edge) / self._length(Edge(edge.side, first, last))

    def _length(self, edge: Edge) -> float:
        return ((edge.end.point - edge.start.point) * self._turn).real

    def _needs_no_probe(self, edge: Edge) -> bool:
        if self._length(edge) <= 0.05 * self.tolerance:
            return True
        trusted = self._many and self._share(edge) < _TRUSTED and not self._is_explored(edge)
        return trusted and self._deviation(edge)[0] <= self.tolerance

    def _deviation(self, edge: Edge) -> tuple[float, bool]:
        """How far the tangents at its ends let the boundary be from it, and if they are convex."""
        first, last = (self._normals.get(end, complex(math.nan)) for end in edge[1:])
        normal, length = self._normal(edge), abs(edge.end.point - edge.start.point)
        before, after = (
            edge.side * cmath.phase(turn)
            for turn in (first * normal.conjugate(), normal * last.conjugate())
        )
        # A corner's tangent says nothing of the edge beside it, and shows in a far larger angle.
        if min(before, after) > _EVEN * max(before, after) > 0.0 and before + after < 0.5 * math.pi:
            return length * math.sin(before) * math.sin(after) / math.sin(before + after), True
        return 0.5 * length * (abs(before) + abs(after)), False

    def _is_contested(self, edge: Edge) -> bool:
        s_min, s_max = self.place(edge.start).real, self.place(edge.end).real
        return any(own == edge.side and a <= s_max and s_min <= b for own, a, b in self._contested)

    def _is_explored(self, edge: Edge) -> bool:
        if self._many and (self._normal(edge) * self.axis).real < _BY_LOSSES:
            return False
        contested = not self._many and self._is_contested(edge)
        return self._tracked and (self._share(edge) > _EXPLORED or contested)

    def _is_plain(self, edge: Edge) -> bool:
        """Whether nothing hints at a dent or a rival branch, so that one probe will do."""
        doubtful = self._is_contested(edge) or self._is_explored(edge)
        short = self._share(edge) < _TRUSTED
        return self._tracked and short and not doubtful and self._deviation(edge)[1]

    def _split_at(self, edge: Edge, bulge: Vertex) -> None:
        beyond = ((self.place(bulge) - self.place(edge.start)) / self._normal(edge)).real
        if beyond <= 0.02 * self.tolerance:  # a dent, a straight edge or a worse branch
            self._contest(edge)
            return
        self._settled.add(edge)
        self._insert(edge.side, bulge)
        halves = edge._replace(end=bulge), edge._replace(start=bulge)
        if beyond <= self.tolerance:
            self._settled.update(half for half in halves if self._deviation(half)[1])

    def _refine(self) -> None:
        for _ in range(_ROUNDS):
            edges = self._open_edges()
            if not edges or self.gap is not None:
                return
            probes = [self._probes(edge)[: 1 if self._is_plain(edge) else 3] for edge in edges]
            found = iter(self._solve([probe for own in probes for probe in own], warm=True))
            stale, lost = [], []
            for edge, own in zip(edges, probes, strict=True):
                bulge, *middles = itertools.islice(found, len(own))
                if any(middles):
                    stale += self._split(edge, bulge, middles)
                elif bulge and not middles:
                    self._split_at(edge, bulge)
                else:
                    lost += [edge] * bool(middles)
                    self._contest(edge)
            self._add_slices(stale, warm=True)
            retried = self._solve([self._probes(edge)[1] for edge in lost[:1]], thorough=True)
            for edge, middle in zip(lost, retried, strict=False):
                self._settled.add(edge)
                self._insert(edge.side, middle)
        self.unresolved += len(self._open_edges())

    def _normal(self, edge: Edge) -> complex:
        chord = self.place(edge.end) - self.place(edge.start)
        return edge.side * 1j * chord / abs(chord)

    def _probes(self, edge: Edge) -> list[Probe]:
        """The point farthest beyond the chord, which is how corners are hit exactly, and the
        chain's middle as reached from either end, since they may be on different branches."""
        side, start, end = edge
        s_min, s_max = self.place(start).real, self.place(end).real
        middle = (s_min + s_max) / 2.0
        return [
            Probe(self._normal(edge), s_min, s_max, (start.output + end.output) / 2.0),
            Probe(side * 1j, middle, middle, start.output, self._is_explored(edge)),
            Probe(side * 1j, middle, middle, end.output),
        ]

    def _split(
        self, edge: Edge, bulge: Vertex | None, middles: Sequence[Vertex | None]
    ) -> list[tuple[int, float, Complexes]]:
        """Add what the probes found. Returns slices to redo, at ends that are on a worse branch."""
        normal, origin = self._normal(edge).conjugate(), self.place(edge.start)

        def beyond(vertex: Vertex | None) -> float:
            return ((self.place(vertex) - origin) * normal).real if vertex else -np.inf

        def height(vertex: Vertex | None) -> float:
            return edge.side * self.place(vertex).imag if vertex else -np.inf

        middle = max(filter(None, middles), key=height)
        error = max(abs(beyond(middle)), beyond(bulge))
        # A smooth arc needs its middle only. A corner stands out beyond that.
        corner = beyond(bulge) > max(1.05 * beyond(middle), 0.02 * self.tolerance)
        new = [bulge] if bulge and corner else [middle] if error > 0.02 * self.tolerance else []
        if beyond(middle) < -self.tolerance and middle not in new:
            new.append(middle)
        self._settled.add(edge)
        for vertex in new:
            self._insert(edge.side, vertex)
            if error <= self.tolerance:
                self._settled |= {edge._replace(end=vertex), edge._replace(start=vertex)}
        stale = [
            (edge.side, self.place(end).real, middle.output)
            for end, reached in zip(edge[1:], middles, strict=True)
            if height(reached) < height(middle) - 0.25 * self.tolerance
        ]
        if stale:
            self._contest(edge)
        return stale

    def _contest(self, edge: Edge) -> None:
        self._contested.append((edge.side, self.place(edge.start).real, self.place(edge.end).real))

    def _match_thin_parts(self) -> None:
        """Where the chains nearly touch, give both the same slices so that they cannot cross."""
        slices = []
        for side, chain in self.sides.items():
            mine, other = self.profile(side), self.profile(-side)
            thickness = side * (mine.imag - np.interp(mine.real, other.real, other.imag))
            thin = np.flatnonzero(thickness[1:-1] < 4.0 * self.tolerance) + 1
            slices += [(-side, mine[k].real, chain[k].output) for k in thin]
        self._add_slices(slices)
