"""Replays a CasADi expression with another library's variables."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any

import casadi as ca

_OPERATIONS: dict[int, Callable[..., Any]] = {
    ca.OP_ADD: operator.add,
    ca.OP_SUB: operator.sub,
    ca.OP_MUL: operator.mul,
    ca.OP_DIV: operator.truediv,
    ca.OP_NEG: operator.neg,
    ca.OP_ASSIGN: lambda a: a,
    ca.OP_SQ: lambda a: a * a,
    ca.OP_TWICE: lambda a: 2.0 * a,
}
_POWERS = {ca.OP_SQRT: [0.5], ca.OP_INV: [-1.0], ca.OP_POW: [], ca.OP_CONSTPOW: []}


def replay(
    function: Any, inputs: Sequence[Sequence[Any]], power: Callable[[Any, float], Any]
) -> list[list[Any]]:
    """The function's dense outputs, with `power` for anything that is not a polynomial."""
    work: list[Any] = [None] * function.sz_w()
    outputs: list[list[Any]] = [[0.0] * function.nnz_out(k) for k in range(function.n_out())]
    for k in range(function.n_instructions()):
        code = function.instruction_id(k)
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if code == ca.OP_OUTPUT:
            outputs[targets[0]][targets[1]] = work[sources[0]]
        elif code == ca.OP_INPUT:
            work[targets[0]] = inputs[sources[0]][sources[1]]
        elif code == ca.OP_CONST:
            work[targets[0]] = function.instruction_constant(k)
        elif code in _POWERS:
            base, exponent = [work[source] for source in sources] + _POWERS[code]
            work[targets[0]] = base**exponent if isinstance(base, float) else power(base, exponent)
        else:
            work[targets[0]] = _OPERATIONS[code](*(work[source] for source in sources))
    return outputs
