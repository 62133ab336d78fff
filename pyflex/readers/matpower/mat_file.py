"""A case in a MATLAB data file."""

from __future__ import annotations

import io
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from pyflex.errors import arose_in
from pyflex.readers.files import fault, read_bytes
from pyflex.readers.matlab import Matrix, Struct, Value
from pyflex.readers.matlab.values import characters
from pyflex.readers.matpower.case import Case, find_case
from pyflex.readers.matpower.mat_layout import HEADER_BYTES, Layout, LayoutError

_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}
_SAVE_AGAIN = "Save it with save('-v7', 'case.mat', 'mpc') in MATLAB or Octave."


def read_mat(path: Path) -> Case:
    from scipy.io import loadmat

    data = read_bytes(path)
    order = _byte_order(path, data)
    # MATLAB stores text as 16-bit units, which SciPy would otherwise cut down to bytes.
    codec = "utf-16-le" if order == "<" else "utf-16-be"
    try:
        Layout(order).check(data)
        with warnings.catch_warnings(action="ignore"):
            loaded = loadmat(io.BytesIO(data), chars_as_strings=False, uint16_codec=codec)
    except (LayoutError, struct.error, zlib.error) as error:
        raise fault(path, f"the file is damaged or too large: {error}.") from None
    except Exception as error:  # SciPy raises whatever its parsing happens to run into
        if not arose_in(error, "scipy"):
            raise
        raise fault(path, f"the file is damaged ({error}).") from None
    variables = {name: _value(item) for name, item in loaded.items() if not name.startswith("__")}
    return find_case(path, variables)


def _byte_order(path: Path, data: bytes) -> str:
    """The byte order of a file of versions 5 to 7, which are the ones that SciPy reads whole."""
    mark = data[HEADER_BYTES - 4 : HEADER_BYTES]
    if mark in _BYTE_ORDERS and 0 not in data[:4]:
        return _BYTE_ORDERS[mark]
    if mark == b"\x00\x02IM":
        raise fault(path, f"MAT-files of version 7.3 are not supported. {_SAVE_AGAIN}")
    raise fault(path, f"this is not a MAT-file of version 5, 6 or 7. {_SAVE_AGAIN}")


def _value(item: Any) -> Value:
    """What SciPy loaded, as the evaluator holds it. A kind it lacks becomes an empty struct."""
    nothing: Struct = {}
    if 0 in getattr(item, "shape", ()) and not isinstance(item, np.ndarray):  # a sparse one
        return Matrix(np.zeros((0, 0)))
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
