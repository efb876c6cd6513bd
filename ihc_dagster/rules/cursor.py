"""A position in one line of rules, and the pieces that both syntaxes are made of."""

import re
from typing import NoReturn

from ihc_dagster.rules.problem import Problem, shown
from ihc_dagster.rules.quoting import QUOTED, QUOTES, unquote

NUMBER = re.compile(r"[+-]?(?:[0-9]++(?:\.[0-9]*+)?|\.[0-9]++)(?:[eE][+-]?[0-9]++)?")
_QUOTED = re.compile(QUOTED)
_SPACE = re.compile(r"\s*")
_ROW = re.compile(r"[tT]([12])\.")


class Cursor:
    """Reads a line from left to right. It always rests on something other than a space."""

    def __init__(self, line: str) -> None:
        self.line = line
        self.offset = 0
        self.end = 0  # Where the last piece read ended.
        self.move_to(0)

    def move_to(self, end: int) -> None:
        space = _SPACE.match(self.line, end)
        assert space is not None
        self.end, self.offset = end, space.end()

    @property
    def finished(self) -> bool:
        """Whether at most a comment is left."""
        return self.offset == len(self.line) or self.line[self.offset] == "#"

    def since(self, offset: int) -> str:
        """What was read from `offset` on."""
        return self.line[offset : self.end]

    def peek(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        return pattern.match(self.line, self.offset)

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        match = self.peek(pattern)
        if match:
            self.move_to(match.end())
        return match

    def sees(self, text: str) -> bool:
        return self.line.startswith(text, self.offset)

    def skip(self, text: str) -> bool:
        found = self.sees(text)
        if found:
            self.move_to(self.offset + len(text))
        return found

    def quoted(self) -> str | None:
        """Read text in quotes of any kind, if that comes next."""
        if match := self.take(_QUOTED):
            return unquote(match[0])
        if not self.finished and self.line[self.offset] in QUOTES:
            raise Problem("this quote is never closed; to put a quote inside quotes, double it", self.offset)
        return None

    def row(self) -> int | None:
        """Read `t1.` or `t2.` as 0 or 1, if that comes next."""
        match = self.take(_ROW)
        return int(match[1]) - 1 if match else None

    def finish(self, alternative: str = "") -> None:
        if not self.finished:
            self.expected(f"{alternative} or the end of the rule" if alternative else "the end of the rule")

    def expected(self, what: str) -> NoReturn:
        rest = self.line[self.offset :].rstrip()
        raise Problem(f"expected {what}, found {shown(rest) if rest else 'the end of the line'}", self.offset)
