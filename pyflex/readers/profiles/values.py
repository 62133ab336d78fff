"""A column's numbers as a profile: its gaps, its unit of measure, and whether it is plausible."""

from __future__ import annotations

import math

import numpy as np

from pyflex._types import Floats, Ints
from pyflex.network import Network
from pyflex.network.profile_input import MOST_FACTOR
from pyflex.network.profiles import size_mw
from pyflex.readers.files import excerpt
from pyflex.readers.profiles.columns import Profile
from pyflex.readers.profiles.headings import Target
from pyflex.readers.profiles.source import Source
from pyflex.readers.spreadsheets.numbers import Notation
from pyflex.readers.spreadsheets.table import NOT_GIVEN

MISSING = NOT_GIVEN | {"n/e", "nan", "null", "#n/a"}

# The largest factors that pass without a unit of measure. A unit's is on its rating. Lower ones
# question more true factors, and higher ones let more powers pass for factors.
_USUAL_FACTOR, _UNIT_FACTOR = 2.0, 1.2
_SMALL = 0.01  # of an element's size, or of a column's peak


def numbers(source: Source, profile: Profile, notation: Notation) -> Floats:
    """For each row of the table, in MW, MWh and so on. A missing value is NaN."""
    position, target, measure, base, _ = profile
    exponent = measure.exponent if measure and base is None else 0
    percent = -2 if target.quantity == "factor" and target.kind != "position" else None
    values = []
    for row, text in enumerate(source.cells(position)):
        try:
            missing = text.lower() in MISSING
            values.append(math.nan if missing else notation.number(text, exponent, percent))
        except ValueError as error:
            raise source.fault(str(error), row, position) from None
        if math.isinf(values[-1]):
            raise source.fault(f"{excerpt(text)} is not a finite number.", row, position)
    return np.array(values)


def with_values(source: Source, columns: dict[int, Floats], rows: Ints, timed: bool) -> slice:
    """The periods that remain without those at either end that lack values.

    Raises for any other that lacks one, unless gaps are to be filled.
    """
    missing = np.isnan(np.array(list(columns.values())))
    for position in np.array(list(columns))[missing.all(axis=1)][:1]:
        raise source.fault("the column holds no values.", position=int(position))
    filled = np.flatnonzero(~(missing.any(axis=0) if source.options.gaps else missing.all(axis=0)))
    if not filled.size:
        raise source.fault("no row has a value in each of the columns.")
    kept = slice(int(filled[0]), int(filled[-1]) + 1) if timed else slice(0, len(rows))
    if left := len(rows) - len(rows[kept]):
        cause = f"{left:,} periods at its start or end lack values, and are left out."
        source.warn(cause, int(rows[0 if kept.start else -1]))
    for position, gaps in zip(columns, missing[:, kept], strict=True):
        if not gaps.any():
            continue
        first, fillable = int(gaps.argmax()), timed or not (gaps[0] or gaps[-1])
        if source.options.gaps and fillable:
            count = f"{gaps.sum():,} missing values are" if gaps.sum() > 1 else "a missing value is"
            row = int(rows[kept][first if rows[kept][first] >= 0 else max(first - 1, 0)])
            source.warn(f"{count} interpolated, from here on.", row, position, "gaps")
            continue
        row = int(rows[kept][first])
        text = source.table.body[row].cell(position)
        cause = f"{excerpt(text)} is no value." if text else "the cell is empty."
        hint = " gaps='interpolate' fills in what is missing." * fillable
        raise source.fault(cause + hint, row, position)
    return kept


def interpolated(values: Floats, hours: Floats, target: Target) -> Floats:
    known, times = ~np.isnan(values), np.cumsum(hours) - hours / 2.0
    if known.all():
        return values
    filled = np.where(known, values, np.interp(times, times[known], values[known]))
    return np.where(known, values, filled.round()) if target.kind == "position" else filled


class Sizes:
    """The present P and Q of whatever can have a profile."""

    def __init__(self, net: Network) -> None:
        self._units = {unit.name: unit for unit in net.units}
        buses = net.buses["p_load_mw"] + 1j * net.buses["q_load_mvar"]
        self._powers = {
            kind: (table["p_mw"] + 1j * table["q_mvar"]).to_dict()
            for kind, table in (("load", net.loads), ("generator", net.generators))
        }
        self._powers |= {"bus": buses.to_dict(), "feeder": {None: buses.sum()}}
        self._powers["unit"] = {name: size_mw(unit) for name, unit in self._units.items()}

    def of(self, target: Target) -> complex:
        return complex(self._powers[target.kind][target.element])

    def consumes(self, unit: Target) -> bool:
        return self._units[unit.element].p_mw[1] <= 0.0 < self.of(unit).real


def as_profile(
    source: Source, profile: Profile, values: Floats, rows: Ints, sizes: Sizes
) -> Floats:
    """`values` are powers or factors by now. Whatever is unlikely draws a warning."""
    position, target, measure, base, scale = profile
    if base == "peak":
        base = float(np.abs(values).max()) or 1.0
        source.note(f"the peak of {excerpt(source.heading(position))} is taken as a factor of 1.")
    with np.errstate(over="ignore"):
        values = values * scale / float(base or 1.0)
    if target.kind == "position":
        return values
    if target.kind == "unit":
        values = _available(source, profile, values, rows, sizes)
    k = int(np.abs(values).argmax())
    peak, size = abs(values[k]), sizes.of(target)
    spellings = {"feeder": "load", "bus": f"load index {target.element}"}
    name = spellings.get(target.kind, target.element)
    heading = source.heading(position)
    as_power = f"say so, as in columns={{{heading!r}: '{name} (kW)'}}"
    as_shape = f"columns={{{heading!r}: {{'to': {name!r}, 'base': 'peak'}}}}"
    if source.options.columns is None:  # a mapping would leave the other columns out
        as_power = f"say so in its heading, as in '{name} (kW)'"
        as_shape += ", and list the other profiles there too"

    def doubt(kind: str, cause: str, at: int = k) -> None:
        source.warn(cause, rows[at], position, kind)

    if target.quantity == "factor":
        usual = _UNIT_FACTOR if target.kind == "unit" else _USUAL_FACTOR
        if peak and not size:
            cause = f"a factor has no effect, since {target} is zero in the network."
            doubt("zero", f"{cause} Give its power, and {as_power}.")
        elif peak > (MOST_FACTOR if measure or base else usual):
            doubt(
                "factor",
                f"{peak:g} is read as a factor, which takes {target} from {size.real:g} to "
                f"{values[k] * size.real:g} MW. If it is a power, {as_power}. If only its shape "
                f"counts, use {as_shape}.",
            )
        elif values.min() < 0.0 and target.kind in ("feeder", "bus", "load"):
            cause = "a negative factor turns load into generation."
            doubt("negative", cause, int(values.argmin()))
        return values
    unit, own = ("MW", abs(size.real)) if target.quantity == "mw" else ("MVAr", abs(size))
    most = _UNIT_FACTOR if target.kind == "unit" else MOST_FACTOR
    if not 0.0 < own < math.inf:  # only the whole network shows what is far too much
        own, most = abs(sizes.of(Target("feeder"))), MOST_FACTOR**2
        odd = 0.0 < own * most < peak
    else:
        odd = peak > most * own or (0.0 < peak < _SMALL * own and unit == "MW")
    if odd:
        doubt(
            "power",
            f"its peak is {peak:g} {unit}, where {target} has {abs(size.real):g} MW in the "
            f"network. Check the unit of measure. If only its shape counts, use {as_shape}.",
        )
    return values


def _available(
    source: Source, profile: Profile, values: Floats, rows: Ints, sizes: Sizes
) -> Floats:
    """A unit's profile is the most that it can do, which is never negative."""
    if values.min() >= 0.0:
        return values
    if sizes.consumes(profile.target) and profile.target.quantity == "mw" and values.max() <= 0.0:
        return -values
    k, size = int(values.argmin()), sizes.of(profile.target).real
    full = size if profile.target.quantity == "mw" and math.isfinite(size) else 0.0
    if -values[k] > _SMALL * max(values.max(), full):
        cause = f"a unit's profile must not be negative, as {values[k]:g} is."
        raise source.fault(cause, rows[k], profile.position)
    name = excerpt(source.heading(profile.position))
    source.note(f"the small negative values of {name}, such as a plant's own use, count as zero.")
    return values.clip(0.0)
