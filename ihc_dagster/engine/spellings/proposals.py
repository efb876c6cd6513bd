"""What the steps of the spellings stage hand to each other: the entries that they propose for values."""

from ihc_dagster.engine.records import Spelling

Proposals = dict[int, Spelling | None]
"""By code: the entry that the value should have. None says that it should have none, and stay as it is."""
MAX_CONFIDENCE = 0.999999
"""A merge that the engine has inferred stays below 1, the confidence of what users have prescribed."""


def written_text(entry: Spelling | None, value: str) -> str:
    """Return what is written for a value that has this entry: its form, or else the value itself."""
    return value if entry is None or entry.form is None else entry.form
