"""Tokens to a syntax tree, by recursive descent.

program    = ["function" outputs "=" NAME ["(" ")"]] {assignment} ["end" | "return"]
assignment = reference "=" expression
reference  = NAME {"." NAME}
expression = ("+" | "-") expression | NUMBER | TEXT | reference | "[" rows "]" | "{" rows "}"
"""

from tieline.grid.matlab.syntax import (
    Assignment,
    CellArray,
    Expression,
    MatlabError,
    Matrix,
    Number,
    NumberBlock,
    Program,
    Reference,
    Row,
    Signed,
    Text,
    not_followed,
)
from tieline.grid.matlab.tokenizer import Kind, Token, tokenize

MAX_NESTING = 50

_STATEMENT_ENDS = ("\n", ";", ",")
_FUNCTION_ENDS = ("end", "endfunction", "return")
_SIGNS = ("+", "-")


def parse(source: str) -> Program:
    return _Parser(source).program()


class _Parser:
    def __init__(self, source: str) -> None:
        self._tokens = tokenize(source)
        self._next = next(self._tokens)

    def program(self) -> Program:
        self._skip(*_STATEMENT_ENDS)
        outputs = self._function_line() if self._accept("function") else ()
        statements = []
        while self._next.kind is not Kind.END_OF_FILE and self._next.text not in _FUNCTION_ENDS:
            statements.append(self._assignment())
        self._skip(*_FUNCTION_ENDS, *_STATEMENT_ENDS)
        if self._next.kind is not Kind.END_OF_FILE:
            raise not_followed(self._next.line, "code after the function's end")
        return Program(outputs, tuple(statements))

    def _function_line(self) -> tuple[str, ...]:
        outputs = []
        if self._accept("["):
            while not self._accept("]"):
                outputs.append(self._name())
                self._accept(",")
        else:
            outputs.append(self._name())
        self._expect("=")
        # MATLAB calls a function by its file's name, so this one is often stale, or not even a valid name.
        while self._next.kind is not Kind.END_OF_FILE and self._next.text not in ("\n", ";"):
            self._advance()
        self._end_statement()
        return tuple(outputs)

    def _assignment(self) -> Assignment:
        target = self._reference()
        if not self._accept("="):
            raise self._unexpected("this statement")
        value = self._expression(depth=0)
        self._end_statement()
        return Assignment(target, value)

    def _end_statement(self) -> None:
        if self._next.kind is not Kind.END_OF_FILE and self._next.text not in _STATEMENT_ENDS:
            raise self._unexpected()
        self._skip(*_STATEMENT_ENDS)

    def _reference(self) -> Reference:
        line = self._next.line
        path = [self._name()]
        while self._accept("."):
            path.append(self._name())
        if len(path) > MAX_NESTING:
            raise _too_deep(line)
        return Reference(tuple(path), line)

    def _expression(self, depth: int, *, starts_after_element: bool = False) -> Expression:
        token = self._next
        if depth > MAX_NESTING:
            raise _too_deep(token.line)
        if token.kind is Kind.NAME:
            return self._reference()
        if token.kind is Kind.NUMBER:
            return Number(float(self._advance().text.lower().replace("d", "e")))
        if token.kind is Kind.TEXT:
            quote = self._advance().text[0]
            return Text(token.text[1:-1].replace(quote * 2, quote))
        if token.block is not None:
            self._advance()
            return NumberBlock(token.block)
        if self._accept(*_SIGNS):
            if starts_after_element and self._next.follows_space:  # `[1 - 2]` is a subtraction
                raise not_followed(token.line, "arithmetic")
            return Signed(token.text, self._expression(depth + 1), token.line)
        if self._accept("["):
            return Matrix(self._rows(token, "]", depth + 1))
        if self._accept("{"):
            return CellArray(self._rows(token, "}", depth + 1))
        raise self._unexpected()

    def _rows(self, opening: Token, closing: str, depth: int) -> tuple[Row, ...]:
        rows: list[Row] = []
        while True:
            self._skip("\n", ";")
            if self._accept(closing):
                return tuple(rows)
            # An assignment among the rows means that the next table has begun.
            if self._next.kind is Kind.END_OF_FILE or self._next.text == "=":
                raise MatlabError(
                    opening.line,
                    f"this {opening.text} is still open at line {self._next.line}. "
                    f"The file is truncated, or a {closing} is missing.",
                )
            rows.append(self._row(closing, depth))

    def _row(self, closing: str, depth: int) -> Row:
        line = self._next.line
        elements: list[Expression] = []
        after_element = False
        while self._next.kind is not Kind.END_OF_FILE and self._next.text not in ("\n", ";", "=", closing):
            if after_element and not self._next.follows_space:
                raise self._unexpected()
            elements.append(self._expression(depth, starts_after_element=after_element))
            after_element = not self._accept(",")
        return Row(tuple(elements), line)

    def _name(self) -> str:
        if self._next.kind is not Kind.NAME:
            raise self._unexpected()
        return self._advance().text

    def _advance(self) -> Token:
        token = self._next
        self._next = next(self._tokens, token)
        return token

    def _accept(self, *texts: str) -> bool:
        found = self._next.text in texts
        if found:
            self._advance()
        return found

    def _expect(self, text: str) -> None:
        if not self._accept(text):
            raise self._unexpected()

    def _skip(self, *texts: str) -> None:
        while self._next.text in texts:
            self._advance()

    def _unexpected(self, what: str | None = None) -> MatlabError:
        token = self._next
        if token.kind is Kind.END_OF_FILE:
            return MatlabError(token.line, "the file ends within a statement. Is it truncated?")
        if token.kind is Kind.NEWLINE and not what:
            return MatlabError(
                token.line, "the line ends within a statement. End it with ... to continue it."
            )
        return not_followed(token.line, what or f"`{token.text[:20]}`")


def _too_deep(line: int) -> MatlabError:
    return MatlabError(line, f"nested more than {MAX_NESTING} deep. Write the tables as plain matrices.")
