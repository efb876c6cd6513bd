"""What is wrong with one line, before the file and the line number are known."""

_SHOWN_CHARACTERS = 80


class RuleError(Exception):
    """A mistake at an offset into a line, counting from 0. `parse_rules` turns it into an `InputError`."""

    def __init__(self, message: str, offset: int) -> None:
        super().__init__(message)
        self.offset = offset


def excerpt(text: str) -> str:
    """Quote the user's text, short and printable enough for a one-line message."""
    return repr(text if len(text) <= _SHOWN_CHARACTERS else text[:_SHOWN_CHARACTERS] + "...")
