"""Text to tokens.

MATLAB's rules about white space end here. Inside ``[ ]`` and ``{ }``, a space that separates two
elements becomes a comma and a line break becomes a semicolon.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyflex._types import Floats
from pyflex.readers.files import excerpt
from pyflex.readers.matlab.limits import MAX_TEXT, MAX_TOKENS, MatlabError

_BLANKS = " \t\f\v\xa0"
_SPACE = re.compile(rf"(?:[{_BLANKS}]++|\.\.\..*+(?:\n[ \t]*+[%#].*+)*+\n?|[%#].*+)*+")
# Groups are atomic, not possessive: before Python 3.11.5, a possessive group can match wrongly.
_BLANK_LINES = re.compile(r"(?>(?:[ \t\n]++|[%#].*+)*)")
_TOKEN = re.compile(
    r"""(?P<number>(?:\d++(?>\.(?![*/^']|\.\.)\d*+|)|\.\d++)(?>[eEdD][-+]?\d++|))
      | (?P<name>[A-Za-z]\w*+|~(?=[ \t]*+[,\]]))
      | (?P<symbol>\.[*/^']|[=~<>]=|[-+*/^<>&|~=:,;.()\[\]{}'"\n])""",
    re.VERBOSE | re.ASCII,
)
_QUOTED = {quote: re.compile(f"{quote}(?:[^{quote}\n]|{quote * 2})*+{quote}") for quote in "'\""}
_NUMBER_TAIL = re.compile(r"(?:\w|\.\d)[\w.]*+")
_ELEMENT_START = re.compile(rf"""[\w(\[{{'"]|\.\d|~(?!=)|[-+](?![{_BLANKS}]|\.\.\.)""")
_PLAIN_ROW = re.compile(r"([-+.\d][-+.\deE \t,]{0,100000}+)(?:[;\n]|(?=[%\]]))", re.ASCII)
_DOUBLE_COMMA = re.compile(r",\s*+,")
_BLOCK_MARK = re.compile(r"^[ \t]*+[%#]([{}])[ \t]*+$", re.MULTILINE)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_VALUE_ENDS = {"number", "name", "text", ")", "]", "}", "'", ".'"}


class Token(NamedTuple):
    kind: str  # "number", "name", "text", "row", "end of file", or the symbol itself
    text: str
    line: int
    row: Floats | None = None


def without_block_comments(text: str) -> str:
    """`text` with the lines from each ``%{`` to its ``%}`` left blank."""
    kept, depth, start = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            if depth == 0:
                kept.append(text[start : mark.start()])
                start = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if depth == 0:
                kept.append("%" + "\n%" * text.count("\n", start, mark.end()))
                start = mark.end()
    if depth:
        raise MatlabError("this block comment is never closed.", text.count("\n", 0, start) + 1)
    return "".join([*kept, text[start:]])


class Scanner:
    """Gives tokens on demand, so that text which is never reached is never judged."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._at = 0
        self._line = 1
        self._open: list[Token] = []
        self._last = ";"

    def __iter__(self) -> Iterator[Token]:
        for _ in range(MAX_TOKENS):
            token = self._next()
            self._last = token.kind
            yield token
        raise MatlabError(f"the file has more than the limit of {MAX_TOKENS:,} terms.", self._line)

    def _next(self) -> Token:
        inside = self._open[-1].kind if self._open else ""
        if self._last in (";", "row", "[") and inside != "(":
            self._skip(_BLANK_LINES)
            if inside == "[" and (row := self._plain_row()):
                return row
        spaced = self._skip(_SPACE)
        if self._at == len(self._text):
            return self._end_of_file()
        after_value = self._last in _VALUE_ENDS
        separates = spaced and after_value and inside in ("[", "{")
        if separates and _ELEMENT_START.match(self._text, self._at):
            return Token(",", " ", self._line)
        char = self._text[self._at]
        if char == '"' or (char == "'" and not after_value):
            return self._quoted(char)
        return self._word_or_symbol()

    def _skip(self, pattern: re.Pattern[str]) -> bool:
        match = pattern.match(self._text, self._at)
        return bool(match and self._take(match))

    def _take(self, match: re.Match[str]) -> str:
        text = match[0]
        self._at = match.end()
        self._line += text.count("\n")
        return text

    def _plain_row(self) -> Token | None:
        """A whole row of signed numbers in one step, which is nearly all of any case."""
        match = _PLAIN_ROW.match(self._text, self._at)
        if not match or _DOUBLE_COMMA.search(match[1]):
            return None
        try:
            row = np.array([list(map(float, match[1].replace(",", " ").split()))])
        except ValueError:  # such as the lone sign in "1 - 2"
            return None
        line = self._line
        return Token("row", self._take(match), line, row)

    def _quoted(self, quote: str) -> Token:
        match = _QUOTED[quote].match(self._text, self._at)
        if not match:
            raise MatlabError("a text in quotes is not closed on its line.", self._line)
        if len(match[0]) > MAX_TEXT:
            raise MatlabError(f"a text is longer than the limit of {MAX_TEXT:,}.", self._line)
        return Token("text", self._take(match), self._line)

    def _word_or_symbol(self) -> Token:
        line = self._line
        match = _TOKEN.match(self._text, self._at)
        if not match:
            raise MatlabError(f"the character {self._text[self._at]!r} is not supported.", line)
        text = self._take(match)
        if match.lastgroup == "number" and (tail := _NUMBER_TAIL.match(self._text, self._at)):
            raise MatlabError(f"{excerpt(text + tail[0])} is not a real number.", line)
        kind = text if match.lastgroup == "symbol" else str(match.lastgroup)
        token = Token(";" if kind == "\n" else kind, text, line)
        if kind in _CLOSERS:
            self._open.append(token)
        elif self._open and kind == _CLOSERS[self._open[-1].kind]:
            self._open.pop()
        return token

    def _end_of_file(self) -> Token:
        if self._open:
            bracket = self._open[-1]
            raise MatlabError(f"this {bracket.text!r} is never closed.", bracket.line)
        return Token("end of file", "", self._line)
