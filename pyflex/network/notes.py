"""Notes on a network: what its reader left out or assumed, and what it still lacks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from pyflex.errors import listing, warn
from pyflex.network.unit import Unit

WARNING = "Warning: "  # begins a note on something that could make a promise unsafe
FREE_UNITS = "Units that cost nothing"  # a reader's note that begins so follows later changes
_NO_VOLTAGE_LIMITS = "No bus has voltage limits"


def warning(origin: object, text: str) -> str:
    """Warn about the file `origin`, and return the note that keeps the warning with its network."""
    warn(f"{origin}: {text}")
    return WARNING + text


def current_notes(given: Iterable[str], buses: pd.DataFrame, units: Sequence[Unit]) -> list[str]:
    """The notes that hold now that limits and costs may have been set. Warnings come first."""
    free = [unit.name for unit in units if not any(unit.p_cost + unit.q_cost)]
    notes = []
    for note in given:
        if note.startswith(FREE_UNITS):
            notes += [f"{FREE_UNITS}: {listing(free)}."] * bool(free)
        elif not note.removeprefix(WARNING).startswith(_NO_VOLTAGE_LIMITS):
            notes.append(note)
    if not (buses["v_min_pu"] > 0.0).any() and np.isinf(buses["v_max_pu"]).all():
        notes.append(
            f"{WARNING}{_NO_VOLTAGE_LIMITS}, so an answer may need any voltage. Set some with "
            "with_limits(v_pu=...), or with v_pu under [limits] in a study file."
        )
    return sorted(notes, key=lambda note: not note.startswith(WARNING))
