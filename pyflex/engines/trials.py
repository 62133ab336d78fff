"""What `switched` is asked and what it answers. Unlike it, this loads without the compiler."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from pyflex._types import Complexes
from pyflex.engines.collapse import MARGIN


class Aim(NamedTuple):
    """The most P from the `counted` units, or else the least losses with `least_mw` from them."""

    counted: tuple[int, ...]
    losses: bool = False
    least_mw: float = -math.inf
    margin: float = MARGIN  # from voltage collapse


class Trial(NamedTuple):
    """One configuration's answer, and a start for others. The lower (status, value) is better."""

    status: int
    value: float  # in MW; where a limit is broken, it grows with the excess
    controls: Complexes
    watch: Any  # the limits that bind
