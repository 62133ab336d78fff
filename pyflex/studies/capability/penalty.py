"""Algorithm 1: the least penalty on x·l under which the conic relaxation is exact."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from pyflex.engines.contract.settings import require_positive
from pyflex.studies.common.arguments import require_count

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class PenaltySearch:
    """The settings of Algorithm 1 of Bolfek and Capuder. The defaults are the paper's.

    Parameters
    ----------
    step
        By how much the penalty rises until the relaxation is exact.
    resolution
        Bisection ends when an exact and an inexact penalty are this close.
    residual
        The largest cone residual that counts as exact, as a share of a typical flow squared.
    max_iterations
        The most solves for one point.
    """

    step: float = 0.5
    resolution: float = 0.1
    residual: float = 1e-3
    max_iterations: int = 30

    def __post_init__(self) -> None:
        for name in ("step", "resolution", "residual"):
            require_positive(getattr(self, name), name)
        require_count(self.max_iterations, "max_iterations", 1, 10_000)


class Penalised(NamedTuple, Generic[Answer]):
    answer: Answer  # the exact one of the least penalty, or else the last one
    penalty: float
    exact: bool
    iterations: int


def least_penalty(
    solve: Callable[[float], tuple[Answer, float]], search: PenaltySearch, first: float = 0.0
) -> Penalised[Answer]:
    """`solve` gives an answer and its residual, which is NaN if there is no point at all.

    The paper prints both of its stopping conditions inverted. A `first` penalty that is carried
    over is tested against the one just below it, which usually ends the search at once.
    """
    inexact, penalty, fall = -math.inf, first, search.resolution
    best: Penalised[Answer] | None = None
    for iteration in range(1, search.max_iterations + 1):
        answer, residual = solve(penalty)
        last = Penalised(answer, penalty, residual <= search.residual, iteration)
        if last.exact:
            best = last
        elif math.isnan(residual) and best is None:
            break  # a penalty changes no constraint
        else:
            inexact = penalty
        if best is None:
            penalty += search.step
        elif best.penalty == 0.0 or best.penalty - inexact <= search.resolution * (1.0 + 1e-9):
            break
        elif inexact > -math.inf:
            penalty = (inexact + best.penalty) / 2.0
        else:
            penalty, fall = max(best.penalty - fall, 0.0), search.step
    return (best or last)._replace(iterations=last.iterations)
