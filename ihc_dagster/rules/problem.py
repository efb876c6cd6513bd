"""What is wrong with one line, before the file and the line number are known."""

_SHOWN_CHARACTERS = 80


class Problem(Exception):
    """A mistake at a 0-based offset into the line."""

    def __init__(self, message: str, offset: int) -> None:
        super().__init__(message)
        self.offset = offset


def shown(text: str) -> str:
    """The user's text, short and printable enough for a one-line message."""
    return repr(text if len(text) <= _SHOWN_CHARACTERS else text[:_SHOWN_CHARACTERS] + "...")
