"""Sparse polynomials over named quantities: how a study states objectives and constraints."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy

from pyflex._types import Floats, Ints


class Quantity(NamedTuple):
    """Something an engine can supply, or a study's own variable. Powers are in MW and MVAr."""

    kind: str
    element: str = ""
    snapshot: int = 0


class Monomial(NamedTuple):
    """A product of quantities and parameters."""

    quantities: tuple[Quantity, ...] = ()
    parameters: tuple[str, ...] = ()


class Expression:
    """A sum of monomials with coefficients, built with ``+``, ``-`` and ``*``."""

    # Makes NumPy scalars defer to the operators below.
    __array_ufunc__ = None

    def __init__(self, terms: Mapping[Monomial, float]) -> None:
        self.terms = {monomial: value for monomial, value in terms.items() if value != 0.0}

    def __add__(self, other: Expression | float) -> Expression:
        return total([self, other])

    def __mul__(self, other: Expression | float) -> Expression:
        return total(
            Expression({_product(left, right): a * b})
            for left, a in self.terms.items()
            for right, b in as_expression(other).terms.items()
        )

    def __neg__(self) -> Expression:
        return self * -1.0

    def __sub__(self, other: Expression | float) -> Expression:
        return self + -other

    def __rsub__(self, other: float) -> Expression:
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__

    def coefficients(
        self, values: Mapping[str, Floats], count: int
    ) -> dict[tuple[Quantity, ...], Floats]:
        """The coefficient of each product of quantities, for `count` settings of the parameters."""
        found: dict[tuple[Quantity, ...], Floats] = {}
        for monomial, coefficient in self.terms.items():
            column = np.full(count, coefficient)
            for name in monomial.parameters:
                column = column * values[name]
            found[monomial.quantities] = found.get(monomial.quantities, 0.0) + column
        return found


class TermTable:
    """The terms of many expressions as arrays, since a day's thousands are slow one by one.

    Each term has its expression in `rows`, and its place among the `products` in `columns`.
    """

    def __init__(self, expressions: Iterable[Expression | float]) -> None:
        listed = [as_expression(each).terms for each in expressions]
        terms = [term for own in listed for term in own.items()]
        self.rows = np.repeat(np.arange(len(listed)), list(map(len, listed)))
        self.products, self.columns = _distinct(term.quantities for term, _ in terms)
        self._parameters, self._which = _distinct(term.parameters for term, _ in terms)
        self._factors = np.array([value for _, value in terms])[:, None]
        self._adding = scipy.sparse.csc_array(
            (np.ones(len(terms)), self.rows, np.arange(len(terms) + 1)), (len(listed), len(terms))
        )

    def coefficients(self, values: Mapping[str, Floats], count: int) -> Floats:
        """(terms, count), under each setting of the parameters."""
        return np.asarray(self._factors * _products(self._parameters, values, count)[self._which])

    def sums(
        self, values: Mapping[str, Floats], count: int, quantities: Mapping[Quantity, Floats]
    ) -> Floats:
        """(expressions, count)."""
        products = _products(self.products, quantities, count)[self.columns]
        return np.asarray(self._adding @ (self.coefficients(values, count) * products))


def _distinct(keys: Iterable[Any]) -> tuple[list[Any], Ints]:
    places: dict[Any, int] = {}
    found = np.array([places.setdefault(key, len(places)) for key in keys], dtype=np.int64)
    return list(places), found


def _products(listed: list[Any], values: Mapping[Any, Floats], count: int) -> Floats:
    products = np.ones((len(listed), count))
    for product, names in zip(products, listed, strict=True):
        for name in names:
            product *= values[name]
    return products


def as_expression(value: Expression | float) -> Expression:
    return value if isinstance(value, Expression) else Expression({Monomial(): float(value)})


def total(parts: Iterable[Expression | float]) -> Expression:
    """The sum, in time linear in the number of terms."""
    terms: dict[Monomial, float] = {}
    for part in parts:
        for monomial, value in as_expression(part).terms.items():
            terms[monomial] = terms.get(monomial, 0.0) + value
    return Expression(terms)


def parameter(name: str) -> Expression:
    """A number that changes from solve to solve."""
    return Expression({Monomial(parameters=(name,)): 1.0})


def quantity(kind: str, element: str = "", snapshot: int = 0) -> Expression:
    """A named quantity. `pyflex.engines.contract.problem` lists the kinds."""
    return Expression({Monomial(quantities=(Quantity(kind, element, snapshot),)): 1.0})


def _product(left: Monomial, right: Monomial) -> Monomial:
    return Monomial(
        tuple(sorted(left.quantities + right.quantities)),
        tuple(sorted(left.parameters + right.parameters)),
    )
