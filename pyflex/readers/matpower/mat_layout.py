"""A check of a MAT-file's layout, made before SciPy reads it.

SciPy's compiled reader trusts the types and sizes in a file. A damaged one can make it exhaust
memory or crash the interpreter, which no ``except`` can catch.

After its header, a file is a list of elements: a type, a length and that many bytes. An array is
an element that holds more elements: flags, dimensions, a name, and then its content.
"""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator

from pyflex.readers.matlab.limits import MAX_ELEMENTS, MAX_NESTING, MAX_TOKENS

HEADER_BYTES = 128
MAX_UNPACKED_BYTES = 200_000_000

_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_ARRAY, _COMPRESSED = 14, 15
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 4, 5, 16, 17
_COMPLEX = 0x800


class LayoutError(Exception):
    """The file is damaged, or is beyond a limit."""


class Layout:
    """Walks one file, whose byte `order` is ``"<"`` or ``">"``."""

    def __init__(self, order: str) -> None:
        self._order = order
        self._bytes_left = MAX_UNPACKED_BYTES
        self._parts_left = MAX_TOKENS
        self._values_left = 2 * MAX_ELEMENTS

    def check(self, data: bytes) -> None:
        for kind, body in self._elements(memoryview(data)[HEADER_BYTES:], padded=False):
            packed = kind == _COMPRESSED
            for element in self._elements(self._unpacked(body)) if packed else [(kind, body)]:
                self._array(*element, depth=0)

    def _unpacked(self, body: memoryview) -> memoryview:
        data = zlib.decompressobj().decompress(body, self._bytes_left + 1)
        self._bytes_left -= len(data)
        if self._bytes_left < 0:
            raise LayoutError(f"it unpacks to over the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB")
        return memoryview(data)

    def _elements(self, data: memoryview, padded: bool = True) -> Iterator[tuple[int, memoryview]]:
        at = 0
        while at < len(data):
            self._parts_left -= 1
            if self._parts_left < 0:
                raise LayoutError(f"it has more than the limit of {MAX_TOKENS:,} parts")
            kind, length = struct.unpack_from(f"{self._order}II", data, at)
            start, after = at + 8, at + 8 + length + (-length % 8 if padded else 0)
            if kind >> 16:  # up to four bytes share the first word with their type and length
                kind, length, start, after = kind & 0xFFFF, kind >> 16, at + 4, at + 8
            if start + length > min(after, len(data)):
                raise LayoutError("it ends in the middle of a variable")
            yield kind, data[start : start + length]
            at = after

    def _array(self, kind: int, body: memoryview, depth: int) -> None:
        if kind != _ARRAY:
            raise LayoutError(f"there is a part of type {kind} where an array should be")
        if depth > MAX_NESTING:
            raise LayoutError(f"it is nested deeper than the limit of {MAX_NESTING}")
        if not (parts := list(self._elements(body))):
            return
        plain, inner = self._expected([part for _, part in parts])
        if len(parts) != plain + inner or any(kind not in _DATA_TYPES for kind, _ in parts[:plain]):
            raise LayoutError("an array does not hold what its description says")
        for element in parts[plain:]:
            self._array(*element, depth=depth + 1)

    def _expected(self, parts: list[memoryview]) -> tuple[int, int]:
        """How many parts of plain data an array must have, and how many arrays after them."""
        flags, _ = struct.unpack(f"{self._order}II", parts[0])
        category, imaginary = flags & 0xFF, int(bool(flags & _COMPLEX))
        if category in (_FUNCTION, _OPAQUE):
            return (3 if category == _FUNCTION else 4), 1
        if category == _SPARSE:
            return 6 + imaginary, 0
        if len(parts) < {_STRUCT: 5, _OBJECT: 6}.get(category, 3):
            raise LayoutError("an array lacks a part of its description")
        count = self._count(parts[1])
        if category == _CELL:
            return 3, count
        if category in (_STRUCT, _OBJECT):
            plain = 5 if category == _STRUCT else 6
            (name_length,) = struct.unpack(f"{self._order}I", parts[plain - 2])
            fields = len(parts[plain - 1]) // max(name_length, 1)
            self._parts_left -= fields
            return plain, count * fields
        return (4 if category == _CHAR else 4 + imaginary), 0

    def _count(self, dimensions: memoryview) -> int:
        sizes = [size for (size,) in struct.iter_unpack(f"{self._order}I", dimensions[:128])]
        self._values_left -= math.prod(max(size, 1) for size in sizes)
        if self._values_left < 0:
            raise LayoutError(f"it holds more than the limit of {2 * MAX_ELEMENTS:,} values")
        return math.prod(sizes)
