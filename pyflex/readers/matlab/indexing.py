"""Reading, writing and deleting parts of an array. A subscript of None is a lone colon."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyflex._types import Ints
from pyflex.readers.matlab.limits import MAX_ELEMENTS, Budget, MatlabError
from pyflex.readers.matlab.values import EMPTY, Matrix, numbers, size_of

Subscripts = Sequence[Matrix | None]


def extents(array: Matrix, count: int) -> tuple[int, ...]:
    """What `end` stands for in each of `count` subscripts."""
    if count not in (1, 2):
        raise MatlabError(f"an array takes one or two subscripts here, not {count}.")
    return (array.data.size,) if count == 1 else array.data.shape


def select(array: Matrix, subscripts: Subscripts, budget: Budget) -> Matrix:
    """``array(subscripts)``"""
    places = _existing(array, subscripts, budget)
    budget.spend(*map(len, places))
    if len(places) == 2:
        lines = [array.lines[row] for row in places[0].tolist()] if array.lines else ()
        return Matrix(array.data[np.ix_(*places)], lines)
    picked = array.data.T.flat[places[0]]
    return Matrix(picked.reshape(_linear_shape(array.data, subscripts[0]), order="F"))


def replace(array: Matrix, subscripts: Subscripts, value: Matrix, budget: Budget) -> Matrix:
    """``array(subscripts) = value``, which grows the array where it must."""
    dtype = _stored_type(array, value)
    ends = extents(array, len(subscripts))
    if array.data.shape == (0, 0) and len(subscripts) == 2:
        ends = _colon_extents(subscripts, value.data)
    places = [_positions(*pair, budget) for pair in zip(subscripts, ends, strict=True)]
    counts = [len(place) for place in places]
    budget.spend(*counts)
    filling = _fitted(value.data, counts)
    needed = [int(place.max(initial=-1)) + 1 for place in places]
    data = _grown(array.data, needed, dtype, budget)
    if len(places) == 2:
        data[np.ix_(*places)] = filling
    else:
        data.T.flat[places[0]] = filling
    return Matrix(data, array.lines if len(data) == len(array.data) else ())


def delete(array: Matrix, subscripts: Subscripts, budget: Budget) -> Matrix:
    """``array(subscripts) = []``"""
    places = _existing(array, subscripts, budget)
    budget.spend(*array.data.shape)
    if len(places) == 1 and 1 in array.data.shape:
        axis = 1 if len(array.data) == 1 else 0
        return Matrix(np.delete(array.data, places[0], axis))
    if len(places) == 2 and subscripts[1] is None:
        lines = np.delete(array.lines, places[0]).tolist() if array.lines else ()
        return Matrix(np.delete(array.data, places[0], 0), lines)
    if len(places) == 2 and subscripts[0] is None:
        return Matrix(np.delete(array.data, places[1], 1), array.lines)
    raise MatlabError("only whole rows or columns can be deleted, as in a(3, :) = [].")


def _positions(subscript: Matrix | None, extent: int, budget: Budget) -> Ints:
    budget.spend(extent if subscript is None else subscript.data.size)
    if subscript is None:
        return np.arange(extent)
    if subscript.data.dtype == bool:
        return np.flatnonzero(subscript.data.T)
    given = numbers(subscript).ravel(order="F")
    wrong = ~((given >= 1) & (given <= MAX_ELEMENTS) & (given == np.floor(given)))
    if wrong.any():
        raise MatlabError(
            f"a subscript must be a whole number from 1 to {MAX_ELEMENTS:,}, "
            f"not {given[wrong][0]:g}."
        )
    return given.astype(np.int64) - 1


def _existing(array: Matrix, subscripts: Subscripts, budget: Budget) -> list[Ints]:
    places = []
    for subscript, extent in zip(subscripts, extents(array, len(subscripts)), strict=True):
        places.append(_positions(subscript, extent, budget))
        if (last := places[-1].max(initial=-1) + 1) > extent:
            raise MatlabError(f"subscript {last} is outside a {size_of(array.data)} array.")
    return places


def _linear_shape(data: NDArray[Any], subscript: Matrix | None) -> tuple[int, ...]:
    """One subscript gives its own shape, except that a vector keeps its direction."""
    if subscript is None:
        return (data.size, 1)
    shape = subscript.data.shape
    if subscript.data.dtype == bool:
        count = int(subscript.data.sum())
        shape = (1, count) if shape[0] == 1 else (count, 1)
    if 1 in shape and 1 in data.shape and data.size != 1:
        count = shape[0] * shape[1]
        return (1, count) if len(data) == 1 else (count, 1)
    return shape


def _stored_type(array: Matrix, value: Matrix) -> Any:
    """An array keeps its type, so that a mask is still a mask after ``mask(3) = 0``."""
    if not array.data.size:
        return value.data.dtype
    if array.kind != value.kind:
        raise MatlabError(f"{value.kind} cannot be stored among {array.kind}.")
    if array.data.dtype == bool and not np.isin(value.data, (0, 1)).all():
        raise MatlabError("only 0 and 1 can be stored in a logical array.")
    return array.data.dtype


def _colon_extents(subscripts: Subscripts, value: NDArray[Any]) -> tuple[int, ...]:
    """A colon into an array that does not exist yet takes its length from the value."""
    one_line = any(subscript is not None and subscript.data.size == 1 for subscript in subscripts)
    return (value.size, value.size) if one_line and 1 in value.shape else value.shape


def _fitted(value: NDArray[Any], counts: list[int]) -> NDArray[Any]:
    if value.size == 1:
        return value.ravel()
    if len(counts) == 1 and value.size == counts[0]:
        return value.ravel(order="F")
    if [n for n in value.shape if n != 1] == [n for n in counts if n != 1]:
        return value.reshape(counts)
    places = "×".join(map(str, counts))
    raise MatlabError(f"a {size_of(value)} value does not fit into {places} places.")


def _grown(data: NDArray[Any], needed: list[int], dtype: Any, budget: Budget) -> NDArray[Any]:
    """A copy of type `dtype` that has room for the `needed` extents."""
    rows, columns = data.shape
    if len(needed) == 2:
        shape = (max(rows, needed[0]), max(columns, needed[1]))
    elif needed[0] <= data.size:
        shape = (rows, columns)
    elif rows <= 1 or columns == 1:
        shape = (1, needed[0]) if rows <= 1 else (needed[0], 1)
    else:
        raise MatlabError(f"subscript {needed[0]} is outside a {size_of(data)} array.")
    budget.spend(*shape)
    grown = np.zeros(shape, dtype)
    if grown.dtype == object:
        grown.fill(EMPTY)
    if data.size:
        grown[:rows, :columns] = data
    return grown
