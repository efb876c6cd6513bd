"""The one error that users are meant to see."""


class InputError(ValueError):
    """Bad input or usage. The message names the cause and what to do; nothing was stored."""

    source: str | None = None
    """Which of several deliveries was at fault."""


class HeldError(InputError):
    """A delivery that may be right, and would do harm if it were not. It waits for a person's word."""

    deleted = 0
    """How many rows it would delete."""
