"""Every engine and solver as test parameters. Those that are absent skip, with the reason."""

from importlib.util import find_spec

import pytest

from pyflex.engines.contract import Batch, Settings
from pyflex.engines.engine import Engine

GLOBAL = ("scip", "gurobi")


def _routes(*pairs):
    def marks(engine, solver):
        if engine == "jump":
            return [pytest.mark.julia]
        absent = solver == "gurobi" and find_spec("gurobipy") is None
        return [pytest.mark.skipif(absent, reason="gurobipy is not installed")]

    params = [pytest.param(pair, id="-".join(pair), marks=marks(*pair)) for pair in pairs]
    return pytest.mark.parametrize("route", params, indirect=True)


_LOCAL = [("native", "ipopt"), ("jump", "ipopt")]
_INTEGER = [("native", "scip"), ("native", "gurobi"), ("jump", "juniper"), ("jump", "gurobi")]
on_ipopt = _routes(*_LOCAL)
on_integer_solvers = _routes(*_INTEGER)
on_every_solver = _routes(*_LOCAL, *_INTEGER)


def solve(problem, route=None, **settings):
    """One solve of a problem without parameters. By default on the native Ipopt."""
    engine = Engine(Settings(**(route or {"engine": "native"}), **settings))
    return engine.solve(problem, Batch(1, {}, explore=True))
