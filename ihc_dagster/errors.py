"""The errors that users are meant to see."""

import re


class InputError(ValueError):
    """The input or the usage is wrong. The message names the cause and what to do, and nothing was stored."""

    source: str | None = None
    """Which of several deliveries was at fault."""


class HeldError(InputError):
    """A delivery may be right, but would do harm if it were not. It waits until a person confirms it."""

    deleted = 0
    """How many rows it would delete."""


class TransferError(InputError):
    """A file at an address could not be reached.

    That says nothing about the file, so trying again may help.
    """


class UnfinishedError(InputError):
    """The store has changed, and a copy has not followed. The message says what is done and what remains."""


def cause_of(error: BaseException) -> str:
    """Describe any error in one line, without the password of a URL in it.

    >>> cause_of(OSError("no answer from mysql://me:secret@db/shop?password=other\\nin line 2"))
    'OSError: no answer from mysql://me:***@db/shop?password=***'
    """
    if isinstance(error, InputError):
        return str(error)
    line = str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
    line = re.sub(r"(://[^/\s:]*:)\S*@", r"\1***@", line)
    line = re.sub(r"(?i)((?:password|pwd|secret|token)\w*=)[^\s&;]+", r"\1***", line)
    return f"{type(error).__name__}: {line}"
