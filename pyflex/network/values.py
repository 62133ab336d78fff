"""Checks of the single values that describe devices. `what` names the value in any error."""

from __future__ import annotations

import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

from pyflex.errors import NetworkError

BusName = int | str
BranchName = str | tuple[BusName, BusName]
Pair = tuple[float, float]


class WrittenNumber(int):
    """A bus's number as a file gives it, which may be a name. In Python, a number is an index."""


def device_name(name: object, kind: str) -> str:
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise NetworkError(f"A {kind}'s name must be printable text, not {name!r}.")
    return str(name)


def one_or_many(given: Any) -> list[Any]:
    """An argument that is a list, or one item in its place."""
    return [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)


def set_fields(device: object, **fields: Any) -> None:
    """Fill a frozen dataclass."""
    for field, value in fields.items():
        object.__setattr__(device, field, value)


def whole_number(value: object, what: str) -> int:
    result = number(value, what)
    if not result.is_integer():
        raise NetworkError(f"{what} must be a whole number, not {result:g}.")
    return int(result)


def bus_name(value: object, what: str) -> BusName:
    """A bus's identifier as a plain int or str. A `WrittenNumber` stays one until it is found."""
    if type(value) is int or isinstance(value, WrittenNumber):
        return value
    if isinstance(value, str):
        return str(value)
    if not isinstance(value, bool):
        if isinstance(value, Integral):
            return int(value)
        if isinstance(value, Real) and float(value).is_integer():
            return int(float(value))
    raise NetworkError(f"{what} must be a whole number or a name, not {value!r}.")


def number(value: object, what: str, *, finite: bool = True) -> float:
    """`value` as a float. NaN is always refused, and infinity where `finite`."""
    # The test for an abstract class is slow, and each unit of each period comes through here.
    if type(value) is not float and (isinstance(value, bool) or not isinstance(value, Real)):
        raise NetworkError(f"{what} must be a number, not {value!r}.")
    result = float(value)
    if math.isnan(result):
        raise NetworkError(f"{what} is NaN.")
    if finite and math.isinf(result):
        raise NetworkError(f"{what} must be finite.")
    return result


def limit_pair(value: object, what: str) -> Pair:
    """`value` as ``(lowest, highest)``."""
    low, high = pair(value, what, "a pair (lowest, highest)", finite=False)
    if low > high:
        raise NetworkError(f"{what} has reversed limits: {low:g} is above {high:g}.")
    if low == math.inf or high == -math.inf:
        raise NetworkError(f"{what} allows no finite value.")
    return low, high


def pair(value: Any, what: str, shape: str, *, finite: bool) -> Pair:
    try:
        first, second = value
    except (TypeError, ValueError):
        raise NetworkError(f"{what} must be {shape}, not {value!r}.") from None
    return number(first, what, finite=finite), number(second, what, finite=finite)
