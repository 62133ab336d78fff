"""From a text file's bytes to its text, without guessing.

A byte whose meaning is not certain is kept as a lone surrogate. It does no harm in a comment or
a title, and `legible` refuses it in any value that a reader uses.
"""

from __future__ import annotations

import codecs
import re
import unicodedata
from pathlib import Path

from pyflex.readers.files import MAX_BYTES, Origin, excerpt, fault, read_bytes

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")
_LATIN_PAGES = ("cp1252", "cp1250", "cp1254", "cp1257")
_SIGNS = "€°–—\u2019\u201c\u201d\xa0"
_UNDECODED = re.compile("[\udc80-\udcff]")


def read_text(path: Path, encoding: str | None = None, limit: int = MAX_BYTES) -> str:
    """A file's text, with ``\\n`` for every line ending."""
    data = read_bytes(path, limit)
    if data.startswith(_ARCHIVES):
        raise fault(path, "this is a workbook or an archive, not a text file.")
    text = _decode(data, _marked_encoding(data) or encoding or _wide_encoding(data), path)
    text = text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise fault(path, "there is a zero byte, so the file is damaged or is not text.", line)
    return text


def legible(text: str, path: Origin, line: int | None = None, column: str | None = None) -> str:
    """`text` with composed accents and plain spaces, unless it depends on the file's code page."""
    if text.isascii():
        return text
    if not _UNDECODED.search(text):
        text = re.sub("[\xa0\u2009\u202f]", " ", text)
        # Composing takes quadratic time at worst, and no name is this long.
        return unicodedata.normalize("NFC", text) if len(text) < 1000 else text
    data = text.encode(errors="surrogateescape")
    if agreed := _agreed_reading(data):  # the doubt lies elsewhere in the file
        return legible(agreed, path, line, column)
    pages: dict[str, str] = {}
    for page in ("cp1252", "cp1250", "cp1251", "cp1254", "cp1257"):
        pages.setdefault(data.decode(page, errors="replace"), page)
    readings = ", ".join(f"{excerpt(text)} in {page}" for text, page in list(pages.items())[:3])
    cause = (
        f"the text is not UTF-8 and its code page is not certain: it reads {readings}. "
        "Save the file as UTF-8, or name the code page, as in encoding='cp1252'."
    )
    raise fault(path, cause, line, column)


def _marked_encoding(data: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 without a mark shows in its ASCII characters, whose every other byte is zero."""
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def _decode(data: bytes, encoding: str | None, path: Path) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is None:
            return _agreed_reading(data) or data.decode(errors="surrogateescape")
        line = data[: error.start].decode(encoding, errors="replace").count("\n") + 1
        raise fault(path, f"the text is not valid {encoding}.", line) from None
    except (LookupError, TypeError, ValueError):
        raise fault(path, f"{encoding!r} is not the name of a text encoding.") from None


def _agreed_reading(data: bytes) -> str | None:
    """The text, if all of Windows' Latin code pages read it alike and as Latin words.

    They agree on ä, é, ö, ü and ß, for instance, but not on è, ñ or č.
    """
    used = bytes(byte for byte in range(128, 256) if byte in data)
    readings = {used.decode(page, errors="replace") for page in _LATIN_PAGES}
    if len(readings) > 1 or not all(char.isalpha() or char in _SIGNS for char in readings.pop()):
        return None
    # Greek and Cyrillic letters have the same bytes, but do not share a word with ASCII ones.
    if re.search(rb"(?<![A-Za-z\xc0-\xff])[\xc0-\xff]++(?![A-Za-z])", data):
        return None
    return data.decode(_LATIN_PAGES[0])
