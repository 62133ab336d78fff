"""The statements and expressions that the parser makes."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

from pyflex.readers.matlab.values import Matrix


class Field(NamedTuple):
    name: str


class Subscripts(NamedTuple):
    """``(a, b)`` or ``{a, b}`` after a name. A lone colon is None."""

    items: list[Expression | None]
    braces: bool


class Reference(NamedTuple):
    """A variable or function with what follows it, as in ``mpc.bus(:, PD)``."""

    name: str
    steps: list[Field | Subscripts]


class Unary(NamedTuple):
    operator: str
    operand: Expression


class Chain(NamedTuple):
    """Operations applied from left to right. A transpose has no operand.

    A list in place of a tree keeps a long sum from exhausting the stack.
    """

    first: Expression
    rest: list[tuple[str, Expression | None]]


class Range(NamedTuple):
    start: Expression
    step: Expression | None
    stop: Expression


class Row(NamedTuple):
    items: list[Expression]
    line: int


class Brackets(NamedTuple):
    """``[a b; c d]`` or ``{a b; c d}``."""

    rows: list[Row]
    braces: bool


Expression: TypeAlias = Matrix | Reference | Unary | Chain | Range | Brackets


class Header(NamedTuple):
    """``function [outputs] = name``"""

    outputs: list[str]
    line: int


class Assignment(NamedTuple):
    targets: list[Reference]
    value: Expression
    line: int


class Command(NamedTuple):
    """A name and plain words, as in ``clear all``."""

    name: str
    words: list[str]
    line: int


class Display(NamedTuple):
    """An expression that is not assigned to anything."""

    value: Expression
    line: int


Statement: TypeAlias = Header | Assignment | Command | Display
