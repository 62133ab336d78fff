"""Carrying out statements. Each one takes effect, is known to have none, or is refused."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pyflex.readers.files import excerpt
from pyflex.readers.matlab import indexing, syntax, values
from pyflex.readers.matlab.evaluator import Evaluator
from pyflex.readers.matlab.functions import FUNCTIONS, Function
from pyflex.readers.matlab.limits import MAX_NESTING, MatlabError
from pyflex.readers.matlab.parser import Parser
from pyflex.readers.matlab.scanner import without_block_comments
from pyflex.readers.matlab.syntax import Field, Reference, Subscripts
from pyflex.readers.matlab.values import EMPTY, Matrix, Struct, Value

_SCREEN_ONLY = {"clc", "close", "disp", "display", "format", "fprintf", "warning"}
_DEFINITION = re.compile(r"^[ \t]*+function\b(?:[^=%\n]*+=)?[ \t]*+(\w+)", re.MULTILINE)


class Workspace(NamedTuple):
    variables: Struct
    outputs: list[str]  # those of the function; a script has none


def run(
    text: str,
    functions: Mapping[str, Function] | None = None,
    scripts: Mapping[str, Struct] | None = None,
) -> Workspace:
    """Evaluate a script or a function without arguments.

    `functions` adds to those that the text may call. `scripts` gives the variables that each
    script it may run would define.
    """
    text = without_block_comments(text)
    known = FUNCTIONS | dict(functions or {})
    _refuse_redefinitions(text, {*known, *(scripts or {}), *_SCREEN_ONLY})
    interpreter = _Interpreter(known, scripts or {})
    # MATLAB gives Inf and NaN without a word, and so must this.
    with np.errstate(all="ignore"):
        for statement in Parser(text).statements():
            try:
                interpreter.execute(statement)
            except MatlabError as error:
                error.line = error.line or statement.line
                raise
    return Workspace(interpreter.evaluator.variables, interpreter.outputs)


def _refuse_redefinitions(text: str, names: set[str]) -> None:
    """A later function in the file would take the place of the one evaluated here."""
    for definition in _DEFINITION.finditer(text):
        if definition[1] in names:
            line = text.count("\n", 0, definition.start()) + 1
            raise MatlabError(f"the file's own function {definition[1]!r} is not supported.", line)


class _Interpreter:
    def __init__(self, functions: Mapping[str, Function], scripts: Mapping[str, Struct]) -> None:
        self.evaluator = Evaluator(functions)
        self.outputs: list[str] = []
        self._scripts = scripts
        self._variables = self.evaluator.variables
        self._budget = self.evaluator.budget

    def execute(self, statement: syntax.Statement) -> None:
        match statement:
            case syntax.Header():
                self.outputs = statement.outputs
            case syntax.Assignment():
                self._assign(statement)
            case syntax.Command():
                self._command(statement.name, statement.words)
            case syntax.Display():
                self._display(statement.value)

    def _command(self, name: str, words: list[str]) -> None:
        if name in self._variables:
            if words:
                raise MatlabError(f"{excerpt(words[0])} is not expected here.")
        elif name in self._scripts and not words:
            self._variables.update(self._scripts[name])
        elif name == "clear" and all(word.isidentifier() for word in words):
            everything = not words or words[0] in ("all", "variables")
            for word in list(self._variables) if everything else words:
                self._variables.pop(word, None)
        elif name not in _SCREEN_ONLY:
            raise MatlabError(f"{excerpt(name)} is not supported, and could change the case.")

    def _display(self, node: syntax.Expression) -> None:
        if not isinstance(node, Reference) or node.name in self._variables:
            self.evaluator.value(node)
        elif node.name in _SCREEN_ONLY:
            self.evaluator.arguments(node)  # which could call anything
        elif node.steps == [Subscripts([], braces=False)]:
            self._command(node.name, [])
        else:
            self.evaluator.value(node)

    def _assign(self, statement: syntax.Assignment) -> None:
        results = self.evaluator.outputs(statement.value, len(statement.targets))
        # Only a literal [] deletes. An empty variable does not.
        deletes = isinstance(statement.value, syntax.Brackets) and not statement.value.rows
        for (name, steps), result in zip(statement.targets, results, strict=True):
            if len(steps) > MAX_NESTING:
                raise MatlabError(f"fields are nested deeper than the limit of {MAX_NESTING}.")
            if name != "~":
                old = self._variables.get(name, EMPTY)
                self._variables[name] = self._updated(old, steps, None if deletes else result)

    def _updated(self, old: Value, steps: Sequence[Field | Subscripts], new: Value | None) -> Value:
        """`old` with the part that `steps` lead to replaced by `new`, or deleted."""
        if not steps:
            return EMPTY if new is None else new
        step = steps[0]
        if isinstance(step, Subscripts):
            if len(steps) > 1:
                raise MatlabError("assigning inside an element of an array is not supported.")
            return self._with_elements(values.matrix(old), step, new)
        if isinstance(old, Matrix) and old.data.size:
            raise MatlabError(f"only a struct has fields such as {excerpt(step.name)}.")
        fields = {} if isinstance(old, Matrix) else old
        self._budget.spend(len(fields))
        return fields | {step.name: self._updated(fields.get(step.name, EMPTY), steps[1:], new)}

    def _with_elements(self, array: Matrix, step: Subscripts, new: Value | None) -> Matrix:
        subscripts = self.evaluator.subscripts(array, step)
        if step.braces:
            new = values.cell(EMPTY if new is None else new)
        if new is None:
            return indexing.delete(array, subscripts, self._budget)
        return indexing.replace(array, subscripts, values.matrix(new), self._budget)
