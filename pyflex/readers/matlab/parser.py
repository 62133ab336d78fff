"""Tokens to statements, with MATLAB's precedence."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from pyflex.readers.files import excerpt
from pyflex.readers.matlab import syntax
from pyflex.readers.matlab.limits import MAX_NESTING, MatlabError
from pyflex.readers.matlab.scanner import Scanner, Token
from pyflex.readers.matlab.syntax import Expression, Reference, Statement
from pyflex.readers.matlab.values import Matrix, cell, characters, numeric

# From the loosest binding to the tightest. Signs, then powers, bind tighter still.
_LEVELS = (
    ("|",),
    ("&",),
    ("==", "~=", "<", "<=", ">", ">="),
    (":",),
    ("+", "-"),
    ("*", "/", ".*", "./"),
)
_LEVEL_OF = {operator: level for level, group in enumerate(_LEVELS) for operator in group}
_SIGNS = ("+", "-", "~")
_POWERS = ("^", ".^")
_TRANSPOSES = ("'", ".'")
_STATEMENT_ENDS = (";", ",", "end of file")
_CONTROL = {"if", "elseif", "else", "for", "parfor", "while", "do", "switch", "try", "break"}
_CLOSING = ("end", "endfunction")


class Parser:
    """Parses a script, or the first function of a file."""

    def __init__(self, text: str) -> None:
        self._tokens = iter(Scanner(text))
        self._token = next(self._tokens)
        self._depth = 0

    def statements(self) -> Iterator[Statement]:
        """Each statement in turn, so that the first fault in the file is the one reported."""
        if self._next_word() == "function":
            yield self._header()
        while (word := self._next_word()) not in (None, "return", *_CLOSING):
            if word == "function":
                raise MatlabError("a function among statements is not supported.", self._token.line)
            if word in _CONTROL:
                raise MatlabError(
                    f"{word!r} is not supported, and what it controls could change the case. "
                    "Write the result out, as MATPOWER's savecase does.",
                    self._token.line,
                )
            statement = self._statement()
            if self._token.kind not in _STATEMENT_ENDS:
                raise self._unexpected()
            yield statement
        if word in _CLOSING:
            self._advance()
            if self._next_word() not in (None, "function"):
                raise MatlabError("this statement follows the closing 'end'.", self._token.line)

    def _next_word(self) -> str | None:
        """The text that starts the next statement, or None at the end of the file."""
        while self._accept(";", ","):
            pass
        return None if self._token.kind == "end of file" else self._token.text

    def _header(self) -> syntax.Header:
        line = self._advance().line
        if self._token.kind not in ("name", "["):
            raise self._unexpected()
        left = self._primary()
        outputs = self._targets(left) if self._accept("=") else []
        # MATLAB goes by the file's name, so the name written here need not even be valid.
        while self._token.kind not in ("(", *_STATEMENT_ENDS):
            self._advance()
        if self._token.kind == "(":
            self._subscripts()
        return syntax.Header([output.name for output in outputs], line)

    def _statement(self) -> Statement:
        line = self._token.line
        left = self._expression()
        if self._accept("="):
            return syntax.Assignment(self._targets(left), self._expression(), line)
        if isinstance(left, Reference) and not left.steps:
            words = []
            while self._token.kind not in _STATEMENT_ENDS:
                words.append(self._advance().text)
            return syntax.Command(left.name, words, line)
        return syntax.Display(left, line)

    def _targets(self, left: Expression) -> list[Reference]:
        items = [left]
        if isinstance(left, syntax.Brackets) and len(left.rows) == 1 and not left.braces:
            items = left.rows[0].items
        targets = [item for item in items if isinstance(item, Reference)]
        if len(targets) < len(items):
            raise MatlabError("only variables can stand to the left of '='.", self._token.line)
        return targets

    def _expression(self, lowest: int = 0) -> Expression:
        left = self._signed(self._power)
        while (level := _LEVEL_OF.get(self._token.kind, -1)) >= lowest:
            rest: list[tuple[str, Expression]] = []
            while operator := self._accept(*_LEVELS[level]):
                rest.append((operator.kind, self._expression(level + 1)))
            is_range = rest[0][0] == ":"
            left = self._range(left, rest) if is_range else syntax.Chain(left, [*rest])
        return left

    def _range(self, start: Expression, rest: list[tuple[str, Expression]]) -> syntax.Range:
        if len(rest) > 2:
            raise MatlabError("a range has at most three parts.", self._token.line)
        return syntax.Range(start, rest[0][1] if len(rest) == 2 else None, rest[-1][1])

    def _signed(self, operand: Callable[[], Expression]) -> Expression:
        # Every kind of nesting passes through here.
        self._depth += 1
        if self._depth > MAX_NESTING:
            cause = f"the expression is nested deeper than the limit of {MAX_NESTING}."
            raise MatlabError(cause, self._token.line)
        sign = self._accept(*_SIGNS)
        result = syntax.Unary(sign.kind, self._signed(operand)) if sign else operand()
        self._depth -= 1
        return result

    def _power(self) -> Expression:
        base = self._primary()
        rest: list[tuple[str, Expression | None]] = []
        while operator := self._accept(*_POWERS, *_TRANSPOSES):
            signed = self._token.kind in _SIGNS
            exponent = self._signed(self._primary) if operator.kind in _POWERS else None
            if exponent is not None and signed and self._token.kind in _POWERS:
                raise MatlabError("a^-b^c needs brackets to show its order.", operator.line)
            rest.append((operator.kind, exponent))
        return syntax.Chain(base, rest) if rest else base

    def _primary(self) -> Expression:
        if token := self._accept("number"):
            return numeric(float(token.text.lower().replace("d", "e")))
        if token := self._accept("name"):
            return self._reference(token.text)
        if token := self._accept("text"):
            quote = token.text[0]
            text = characters(token.text[1:-1].replace(quote * 2, quote))
            return text if quote == "'" else cell(text)
        if token := self._accept("[", "{"):
            return self._brackets(token)
        self._expect("(")
        inner = self._expression()
        self._expect(")")
        return inner

    def _reference(self, name: str) -> Reference:
        steps: list[syntax.Field | syntax.Subscripts] = []
        while self._token.kind in (".", "(", "{"):
            if self._accept("."):
                steps.append(syntax.Field(self._expect("name").text))
            else:
                steps.append(self._subscripts())
        return Reference(name, steps)

    def _subscripts(self) -> syntax.Subscripts:
        closer = ")" if self._advance().kind == "(" else "}"
        items: list[Expression | None] = []
        while not self._accept(closer):
            if items:
                self._expect(",")
            items.append(None if self._accept(":") else self._expression())
        return syntax.Subscripts(items, braces=closer == "}")

    def _brackets(self, opener: Token) -> syntax.Brackets:
        closer = "]" if opener.kind == "[" else "}"
        rows = []
        while not self._accept(closer):
            token = self._token
            if token.row is not None:
                rows.append(syntax.Row([Matrix(token.row)], self._advance().line))
            elif not self._accept(";"):
                rows.append(syntax.Row(self._row(opener, closer), token.line))
        return syntax.Brackets(rows, braces=closer == "}")

    def _row(self, opener: Token, closer: str) -> list[Expression]:
        items = []
        while self._token.kind not in (";", closer):
            items.append(self._expression())
            if self._token.kind == "=":
                cause = f"the {opener.text!r} of line {opener.line} is not closed before this '='."
                raise MatlabError(cause, self._token.line)
            if self._token.kind not in (";", closer):
                self._expect(",")
        return items

    def _advance(self) -> Token:
        token, self._token = self._token, next(self._tokens)
        return token

    def _accept(self, *kinds: str) -> Token | None:
        return self._advance() if self._token.kind in kinds else None

    def _expect(self, kind: str) -> Token:
        if self._token.kind != kind:
            raise self._unexpected()
        return self._advance()

    def _unexpected(self) -> MatlabError:
        token = self._token
        if token.text in ("\n", ""):
            return MatlabError("the statement is not complete.", token.line)
        return MatlabError(f"{excerpt(token.text)} is not expected here.", token.line)
