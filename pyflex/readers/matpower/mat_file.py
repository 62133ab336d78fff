"""A case in a MATLAB data file."""

from __future__ import annotations

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from pyflex.readers.files import fault, read_bytes
from pyflex.readers.matlab import Matrix, Struct, Value
from pyflex.readers.matlab.values import characters
from pyflex.readers.matpower.case import Case, find_case


def read_mat(path: Path) -> Case:
    from scipy.io import loadmat

    data = read_bytes(path)
    try:
        with warnings.catch_warnings(action="error"):
            loaded = loadmat(io.BytesIO(data), chars_as_strings=False)
    except Exception as error:  # SciPy raises whatever its parsing happens to run into
        raise fault(path, f"the file is damaged ({error}).") from None
    variables = {name: _value(item) for name, item in loaded.items() if not name.startswith("__")}
    return find_case(path, variables)


def _value(item: Any) -> Value:
    """What SciPy loaded, as the evaluator holds it. A kind it lacks becomes an empty struct."""
    nothing: Struct = {}
    if not isinstance(item, np.ndarray) or item.ndim != 2:
        return nothing
    if item.dtype.names and item.size == 1:
        return {name: _value(item[name].item()) for name in item.dtype.names}
    if item.dtype.kind in "fiub":
        return Matrix(item.astype(float))
    if item.dtype.kind == "U":
        return Matrix(item) if item.size else characters("")
    if item.dtype.kind == "O":
        contents = [_value(content) for content in item.flat]
        if all(isinstance(content, Matrix) for content in contents):
            return Matrix(np.array(contents, dtype=object).reshape(item.shape))
    return nothing
