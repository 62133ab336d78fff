"""A case in a MATLAB function or script."""

from __future__ import annotations

from pathlib import Path

from pyflex.readers import matlab
from pyflex.readers.decoding import read_text
from pyflex.readers.files import excerpt, fault
from pyflex.readers.matlab.functions import constant
from pyflex.readers.matlab.values import numeric
from pyflex.readers.matpower.case import REQUIRED, Case, find_case
from pyflex.readers.matpower.columns import INDEX_FUNCTIONS

_VERSION_1_OUTPUTS = (*REQUIRED, "areas", "gencost")
_FUNCTIONS = {
    name: constant(*map(numeric, outputs.values())) for name, outputs in INDEX_FUNCTIONS.items()
}
_CONSTANTS: matlab.Struct = {
    name: numeric(value) for outputs in INDEX_FUNCTIONS.values() for name, value in outputs.items()
}


def read_m(path: Path, encoding: str | None = None) -> Case:
    text = read_text(path, encoding)
    try:
        variables, outputs = matlab.run(text, _FUNCTIONS, {"define_constants": _CONSTANTS})
    except matlab.MatlabError as error:
        raise fault(path, str(error), error.line) from None
    if not outputs:
        return find_case(path, {k: v for k, v in variables.items() if k not in _CONSTANTS})
    if outputs[0] not in variables:
        raise fault(path, f"the function never sets its result {excerpt(outputs[0])}.")
    result = variables[outputs[0]]
    if not isinstance(result, matlab.Matrix):
        return Case(path, result)
    # Version 1 of the format returns the matrices one by one, in a fixed order.
    pairs = zip(_VERSION_1_OUTPUTS, outputs, strict=False)
    return Case(path, {field: variables[name] for field, name in pairs if name in variables})
