"""The model of Lopez et al.: all vertices of all periods, within envelopes for any path."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from pyflex._types import Complexes, Floats
from pyflex.engines.engine import Engine
from pyflex.engines.expression import Expression, parameter, quantity, total
from pyflex.engines.problem import Batch, Problem, Solutions
from pyflex.engines.search import outputs
from pyflex.network import Storage
from pyflex.studies.boundary.support import even_directions
from pyflex.studies.day.couplings import Moves, limit_energy, limit_ramps
from pyflex.studies.day.horizon import Builder, Horizon, values_of
from pyflex.studies.day.periods import Periods


class Offer(NamedTuple):
    """A solution of the model."""

    found: Solutions
    vertices: Complexes  # (periods, vertices)
    controls: Complexes  # (scenarios, periods, vertices, controls)
    envelopes: dict[str, Floats]  # of the ramped units and the storage: (2, periods)
    values: dict[str, float]  # the parameters that it was found under


class EnvelopeModel:
    def __init__(
        self, horizon: Horizon, engine: Engine, count: int, weights: Floats, fairness: float
    ) -> None:
        self.horizon, self._engine, self._count = horizon, engine, count
        self.builder = builder = Builder(horizon, count)
        self._weights, self._envelopes = weights / weights.mean(), {}
        self._floors: dict[str, Expression] = {}
        bonus = []
        for place, unit in enumerate(horizon.net.dispatchable):
            if unit.name in horizon.ramps or place >= len(horizon.net.units):
                lowest, highest, room = self._add_envelope(unit.name, place)
                self._envelopes[unit.name] = lowest, highest
                if fairness and room.any():
                    bonus.append(self._add_floor(unit.name, lowest, highest, room))
        for name in horizon.ramps:
            limit_ramps(builder, name, *self._envelopes[name])
        for storage in horizon.net.storage:
            self._limit_storage(storage)
        self._moves = Moves(builder)
        builder.hold_across_scenarios()
        # One more MW of width moves half of the vertices by a MW.
        per_mw = np.abs(even_directions(count).real).sum() / 2.0
        self._directions = builder.problem(
            -self._reach() - fairness * per_mw * total(bonus), engine.settings
        )

    def _add_envelope(
        self, name: str, place: int
    ) -> tuple[list[Expression], list[Expression], Floats]:
        builder, lowest, highest = self.builder, [], []
        boxes = np.array(
            [
                [np.array(net.arrays.unit.box())[:, 0, place] for net in nets]
                for nets in self.horizon.snapshots
            ]
        )
        least, most = boxes[:, :, 0].min(axis=0), boxes[:, :, 1].max(axis=0)
        for t in range(self.horizon.periods):
            lowest.append(builder.variable(least[t], most[t]))
            highest.append(builder.variable(least[t], most[t]))
            for k in builder.places(t):
                builder.require(quantity("unit_p", name, k) - lowest[t], lower=0.0)
                builder.require(quantity("unit_p", name, k) - highest[t], upper=0.0)
        room = np.minimum(most - least, sum(self.horizon.ramps.get(name, (np.inf,))[:2]) / 2.0)
        return lowest, highest, np.where(np.isfinite(room), room, 0.0)

    def _add_floor(
        self, name: str, lowest: list[Expression], highest: list[Expression], room: Floats
    ) -> Expression:
        """The width that every period gets, in proportion to its weight and its room."""
        shares = self._weights * room / room.max()
        floor = self._floors[name] = self.builder.variable(0.0)
        self.builder.require(floor, lower=parameter(f"floor {name}"))
        for low, high, share in zip(lowest, highest, shares, strict=True):
            self.builder.require(high - low - share * floor, lower=0.0)
        return float(shares.sum()) * floor

    def _limit_storage(self, storage: Storage) -> None:
        """The emptiest path always takes the highest output, and the fullest always the lowest.

        What leaves the store is the larger of p / η and p η. The emptiest path needs both, and
        for the fullest either one is safe, and exact if it has the right sign.
        """
        builder, eta, most = self.builder, storage.efficiency, []
        lowest, highest = self._envelopes[storage.name]
        for output in highest:
            most.append(builder.variable())
            for factor in {eta, 1.0 / eta}:
                builder.require(most[-1] - factor * output, lower=0.0)
        limit_energy(builder, storage, most, ceiling=False)
        least = [
            parameter(f"factor {storage.name} {t}") * output for t, output in enumerate(lowest)
        ]
        limit_energy(builder, storage, least, floor=False)

    def _point(self, period: int, vertex: int) -> tuple[Expression, Expression]:
        k = self.builder.place(period, copy=vertex % self._count)
        return quantity("interface_p", snapshot=k), quantity("interface_q", snapshot=k)

    def _reach(self) -> Expression:
        """The paper's (2)."""
        terms = []
        for (t, weight), (h, direction) in itertools.product(
            enumerate(self._weights), enumerate(even_directions(self._count).round(15))
        ):
            p, q = self._point(t, h)
            terms += [weight * direction.real * p, weight * direction.imag * q]
        return total(terms)

    def _area(self) -> Expression:
        """The paper's (1), with the factor of a half that it omits."""
        terms = []
        for (t, weight), h in itertools.product(enumerate(self._weights), range(self._count)):
            (p, q), (next_p, next_q) = self._point(t, h), self._point(t, h + 1)
            terms.append(weight / 2.0 * (p * next_q - next_p * q))
        return total(terms)

    def by_directions(self) -> Offer:
        """The last solution is returned even if it failed."""
        starts = Periods(self.horizon, self._engine).starts(even_directions(self._count))
        values = self._moves.values() | {f"floor {name}": 0.0 for name in self._floors}
        offer = self._solve(
            self._directions, values | self._factors(None), starts.transpose(1, 0, 2).ravel()
        )
        # Where a battery must discharge, the first factor was too cautious.
        if np.isfinite(offer.controls).all() and (factors := self._factors(offer)) != self._factors(
            None
        ):
            again = self._solve(self._directions, values | factors, outputs(offer.found)[0])
            offer = again if again.found.solved[0] else offer
        if not offer.found.solved[0]:
            return offer
        start = outputs(offer.found)[0]
        whole = [
            self._solve(self._directions, offer.values | self._moves.values(each), start)
            for each in self._moves.schedules(offer.found)
        ]
        return min(
            whole,
            key=lambda each: (each.found.status[0], np.nan_to_num(each.found.objective[0])),
            default=offer,
        )

    def by_surveyor(self, first: Offer) -> Offer:
        """From the answer by directions, whose positions and floors it keeps."""
        floors = values_of(list(self._floors.values()), first.found.variables[0]) * (1.0 - 1e-6)
        values = first.values | {
            f"floor {name}": floor for name, floor in zip(self._floors, floors, strict=True)
        }
        problem = self.builder.problem(-self._area(), self._engine.settings)
        return self._solve(problem, values, outputs(first.found)[0], gentle=True)

    def _factors(self, offer: Offer | None) -> dict[str, float]:
        factors = {}
        for storage in self.horizon.net.storage:
            place = len(self.horizon.net.units) + self.horizon.net.storage.index(storage)
            for t in range(self.horizon.periods):
                out = (
                    offer is not None
                    and offer.controls[:, t, :, place].real.min() > 1e-6 * self.horizon.scale
                )
                factors[f"factor {storage.name} {t}"] = storage.efficiency ** (-1.0 if out else 1.0)
        return factors

    def _solve(
        self, problem: Problem, values: dict[str, float], start: Complexes, *, gentle: bool = False
    ) -> Offer:
        columns = {name: np.array([value]) for name, value in values.items()}
        found = self._engine.solve(problem, Batch(1, columns, start[None], gentle=gentle))
        shape = (len(self.horizon.scenarios), self.horizon.periods, self._count)
        points = np.array([states.interface[0] for states in found.states]).reshape(shape)
        envelopes = {
            name: np.sort([values_of(side, found.variables[0]) for side in sides], axis=0)
            for name, sides in self._envelopes.items()
        }
        return Offer(found, points[0], outputs(found)[0].reshape(*shape, -1), envelopes, values)
