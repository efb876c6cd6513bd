"""The scanner that both syntaxes read a line with, and the tokens that they share."""

import re
from typing import NoReturn

from ihc_dagster.rules.errors import RuleError, excerpt
from ihc_dagster.rules.quoting import QUOTED, QUOTES, unquote

NUMBER = re.compile(r"[+-]?(?:[0-9]++(?:\.[0-9]*+)?|\.[0-9]++)(?:[eE][+-]?[0-9]++)?")
_QUOTED = re.compile(QUOTED)
_SPACE = re.compile(r"\s*")
_ROW = re.compile(r"[tT]([12])\.")


class Scanner:
    """A position in one line, which moves from left to right and never rests on a space.

    Attributes:
        offset: Where the next token starts.
        end: Where the last token ended, before any spaces.

    >>> scanner = Scanner('t2.city = "Bern"')
    >>> scanner.take_row(), scanner.skip("city"), scanner.skip("="), scanner.take_quoted(), scanner.finished
    (1, True, True, 'Bern', True)
    """

    def __init__(self, line: str) -> None:
        self.line = line
        self.offset = 0
        self.end = 0
        self.move_to(0)

    def move_to(self, end: int) -> None:
        """Move past a token that ends here, and past the spaces after it."""
        space = _SPACE.match(self.line, end)
        assert space is not None
        self.end = end
        self.offset = space.end()

    @property
    def finished(self) -> bool:
        """Whether at most a comment is left."""
        return self.offset == len(self.line) or self.line[self.offset] == "#"

    def text_since(self, offset: int) -> str:
        """Return what was read from `offset` on."""
        return self.line[offset : self.end]

    def peek(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """Match the pattern here, without moving."""
        return pattern.match(self.line, self.offset)

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """Match the pattern here, and move past the match if there is one."""
        match = self.peek(pattern)
        if match:
            self.move_to(match.end())
        return match

    def starts_with(self, text: str) -> bool:
        return self.line.startswith(text, self.offset)

    def skip(self, text: str) -> bool:
        """Move past this text if it comes next, and tell whether it did."""
        is_next = self.starts_with(text)
        if is_next:
            self.move_to(self.offset + len(text))
        return is_next

    def take_quoted(self) -> str | None:
        """Read text in quotes of any kind, if that comes next."""
        if match := self.take(_QUOTED):
            return unquote(match[0])
        if not self.finished and self.line[self.offset] in QUOTES:
            raise RuleError(
                "this quote is never closed; to put a quote inside quotes, double it", self.offset
            )
        return None

    def take_row(self) -> int | None:
        """Read `t1.` or `t2.` as 0 or 1, if that comes next."""
        match = self.take(_ROW)
        return int(match[1]) - 1 if match else None

    def expect_end(self, alternative: str = "") -> None:
        """Refuse anything but a comment from here on. `alternative` is what else could have come."""
        if not self.finished:
            self.fail_expecting(
                f"{alternative} or the end of the rule" if alternative else "the end of the rule"
            )

    def fail_expecting(self, expectation: str) -> NoReturn:
        """Raise the error that says what should have come here, and what did."""
        rest = self.line[self.offset :].rstrip()
        raise RuleError(
            f"expected {expectation}, found {excerpt(rest) if rest else 'the end of the line'}", self.offset
        )
