"""What a study asks of an engine, and what it gets back. Nothing here solves anything."""

from pyflex.engines.contract.expression import Expression, parameter, quantity, total
from pyflex.engines.contract.problem import Batch, Constraint, Problem, Solutions, Status, Switching
from pyflex.engines.contract.settings import Settings

__all__ = [
    "Batch",
    "Constraint",
    "Expression",
    "Problem",
    "Settings",
    "Solutions",
    "Status",
    "Switching",
    "parameter",
    "quantity",
    "total",
]
