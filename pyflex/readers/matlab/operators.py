"""Arithmetic, comparisons and ranges."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pyflex.readers.matlab.limits import Budget, MatlabError
from pyflex.readers.matlab.values import Matrix, Value, matrix, numbers, numeric, size_of

Elementwise = Callable[..., Any]


def real_valued(function: Elementwise) -> Elementwise:
    """`function`, refusing the arguments for which NumPy gives NaN and MATLAB a complex number."""

    def checked(*arguments: Any) -> Any:
        result = function(*arguments)
        invented = np.isnan(result)
        for argument in arguments:
            invented &= ~np.isnan(argument)
        if invented.any():
            raise MatlabError("the result is a complex number, which is not supported.")
        return result

    return checked


_UNARY: dict[str, Elementwise] = {"+": np.positive, "-": np.negative, "~": np.logical_not}
_BINARY: dict[str, Elementwise] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": real_valued(np.power),
    "==": np.equal,
    "~=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}


def elementwise(function: Elementwise, operands: list[Value], budget: Budget) -> Matrix:
    """Apply `function`, stretching single rows and columns to fit as MATLAB does."""
    arrays = [numbers(operand) for operand in operands]
    try:
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
    except ValueError:
        raise MatlabError(f"sizes {' and '.join(map(size_of, arrays))} do not match.") from None
    budget.spend(*shape)
    return Matrix(function(*arrays))


def unary(operator: str, operand: Value, budget: Budget) -> Matrix:
    return elementwise(_UNARY[operator], [operand], budget)


def transposed(operand: Value) -> Matrix:
    return Matrix(matrix(operand).data.T)


def binary(operator: str, left: Value, right: Value, budget: Budget) -> Matrix:
    a, b = numbers(left), numbers(right)
    if operator == "*" and a.size != 1 and b.size != 1:
        if a.shape[1] != b.shape[0]:
            raise MatlabError(f"sizes {size_of(a)} and {size_of(b)} cannot be multiplied.")
        budget.spend(len(a) * max(len(b), 1), b.shape[1])
        return Matrix(a @ b)
    if (operator in ("/", "^") and b.size != 1) or (operator == "^" and a.size != 1):
        raise MatlabError(
            f"{operator!r} as a matrix operation is not supported. "
            f"For each element in turn, write '.{operator}'."
        )
    return elementwise(_BINARY[operator.removeprefix(".")], [left, right], budget)


def colon(start: float, step: float, stop: float, budget: Budget) -> Matrix:
    """``start:step:stop``"""
    steps = (stop - start) / step if step else -1.0
    if math.isnan(steps) or not math.isfinite(step):
        raise MatlabError("a range needs finite numbers.")
    if steps < 0.0:
        return Matrix(np.zeros((1, 0)))
    budget.spend(steps + 1.0)
    # 0:0.1:0.3 reaches its end, although 0.3 / 0.1 rounds to just under 3.
    slack = min(2.0 * math.ulp(1.0) * max(abs(start), abs(stop)) / abs(step), 0.5)
    values = start + step * np.arange(math.floor(steps + slack) + 1)
    return numeric(np.minimum(values, stop) if step > 0.0 else np.maximum(values, stop))
