"""The values of expressions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from pyflex.errors import suggestion
from pyflex.readers.files import excerpt
from pyflex.readers.matlab import indexing, operators, syntax, values
from pyflex.readers.matlab.functions import Call, Function
from pyflex.readers.matlab.limits import Budget, MatlabError
from pyflex.readers.matlab.syntax import Expression, Field, Reference, Subscripts
from pyflex.readers.matlab.values import Matrix, Struct, Value

_RUNNING = ("runopf", "runpf", "rundcopf", "rundcpf", "runcpf", "mpoption", "loadcase")


class Evaluator:
    """Evaluates expressions over `variables`, which hide any function of the same name."""

    def __init__(self, functions: Mapping[str, Function]) -> None:
        self.variables: Struct = {}
        self.budget = Budget()
        self._functions = functions
        self._ends: list[int] = []  # the meaning of `end` in each enclosing subscript

    def value(self, node: Expression) -> Value:
        match node:
            case Matrix():
                return node
            case Reference():
                return self.outputs(node, 1)[0]
            case syntax.Unary():
                return operators.unary(node.operator, self.value(node.operand), self.budget)
            case syntax.Chain():
                return self._chain(node)
            case syntax.Range():
                start, stop = (values.scalar(self.value(end)) for end in (node.start, node.stop))
                step = 1.0 if node.step is None else values.scalar(self.value(node.step))
                return operators.colon(start, step, stop, self.budget)
            case syntax.Brackets():
                rows = [self._row(row, node.braces) for row in node.rows]
                return values.stacked(rows, self.budget)

    def outputs(self, node: Expression, count: int) -> Sequence[Value]:
        """The first `count` results of an expression. Only a function has several."""
        if not isinstance(node, Reference):
            results: Sequence[Value] = [self.value(node)]
        elif node.name == "end" and self._ends and not node.steps:
            results = [values.numeric(self._ends[-1])]
        elif node.name in self.variables:
            results = [self._follow(self.variables[node.name], node.steps)]
        else:
            results = self._call(node, count)
        if len(results) < count:
            raise MatlabError(f"{count} results are asked for, but only {len(results)} are given.")
        return results[:count]

    def subscripts(self, array: Matrix, step: Subscripts) -> list[Matrix | None]:
        found = []
        for item, end in zip(step.items, indexing.extents(array, len(step.items)), strict=True):
            self._ends.append(end)
            found.append(None if item is None else values.matrix(self.value(item)))
            self._ends.pop()
        return found

    def arguments(self, call: Reference) -> list[Value]:
        match call.steps:
            case []:
                return []
            case [Subscripts(items, braces=False)] if all(item is not None for item in items):
                return [self.value(item) for item in items if item is not None]
        raise MatlabError(f"{call.name!r} is a function, and takes only a list of values.")

    def _call(self, call: Reference, count: int) -> Sequence[Value]:
        if call.name not in self._functions:
            hint = suggestion(call.name[:60], [*list(self.variables)[:1000], *self._functions])
            if call.name in _RUNNING:
                hint = " Delete this line, or write the case out with MATPOWER's savecase."
            cause = "is not a variable, nor a function that pyflex evaluates"
            raise MatlabError(f"{excerpt(call.name)} {cause}.{hint}")
        function, arguments = self._functions[call.name], self.arguments(call)
        if len(arguments) not in function.takes:
            raise MatlabError(f"{call.name!r} with {len(arguments)} arguments is not supported.")
        return function.body(Call(arguments, count, self.budget))

    def _follow(self, value: Value, steps: Sequence[Field | Subscripts]) -> Value:
        for step in steps:
            value = _field(value, step.name) if isinstance(step, Field) else self._part(value, step)
        return value

    def _part(self, value: Value, step: Subscripts) -> Value:
        array = values.matrix(value)
        part = indexing.select(array, self.subscripts(array, step), self.budget)
        if not step.braces:
            return part
        if part.kind != "a cell array" or part.data.size != 1:
            raise MatlabError("braces must pick one element of a cell array.")
        return values.matrix(part.data.item())

    def _chain(self, chain: syntax.Chain) -> Value:
        result = self.value(chain.first)
        for operator, operand in chain.rest:
            if operand is None:
                result = operators.transposed(result)
            else:
                result = operators.binary(operator, result, self.value(operand), self.budget)
        return result

    def _row(self, row: syntax.Row, braces: bool) -> Matrix:
        element = values.cell if braces else values.matrix
        try:
            parts = [element(self.value(item)) for item in row.items]
            joined = parts[0] if len(parts) == 1 else values.side_by_side(parts, self.budget)
            if len(joined.data) > 1:
                self.budget.spend(len(joined.data))
                if joined.lines:
                    return joined
        except MatlabError as error:
            error.line = error.line or row.line
            raise
        return Matrix(joined.data, [row.line] * len(joined.data))


def _field(value: Value, name: str) -> Value:
    if isinstance(value, Matrix):
        raise MatlabError(f"only a struct has fields such as {excerpt(name)}.")
    if name not in value:
        hint = suggestion(name[:60], list(value)[:1000])
        raise MatlabError(f"there is no field {excerpt(name)} yet.{hint}")
    return value[name]
