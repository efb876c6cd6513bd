"""Converts the arguments of Python callers to what the command line would give."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from ihc_dagster.changes.keys import RowKey
from ihc_dagster.changes.load_options import LOAD_OPTIONS, LoadOptions
from ihc_dagster.engine.settings import Settings
from ihc_dagster.settings.files import FILE_SETTINGS, InlineFile, read_choices
from ihc_dagster.tables.values import to_text

Rules = str | os.PathLike[str] | Iterable[str] | None
RowReference = int | Mapping[str, Any]
"""A row's position from 0, or its value in each key column."""


def as_flags(rules: Rules, settings: dict[str, Any]) -> dict[str, Any]:
    """Check a caller's settings, and return them as flags: files become absolute paths or `InlineFile`s."""
    flags = {
        name: value
        for name, value in {**settings, "rules": rules}.items()
        if value is not None or name not in FILE_SETTINGS
    }

    if isinstance(rules, str):
        if not _is_path(rules):
            flags["rules"] = InlineFile(rules)
    elif rules is not None and not isinstance(rules, os.PathLike):
        flags["rules"] = InlineFile("\n".join(rules))

    known_errors = flags.get("known_errors", "")
    if isinstance(known_errors, pd.DataFrame):
        known_errors = known_errors.itertuples(index=False)
    if not isinstance(known_errors, str | os.PathLike):
        flags["known_errors"] = InlineFile([tuple(map(str, cell)) for cell in known_errors])

    for name in FILE_SETTINGS:
        if isinstance(flags.get(name), str | os.PathLike):
            flags[name] = os.path.abspath(flags[name])

    # Both calls raise `InputError` for a setting that is not valid.
    _settings(flags)
    LoadOptions.of({name: flags[name] for name in LOAD_OPTIONS if name in flags})
    return flags


def split(flags: dict[str, Any]) -> tuple[Settings, LoadOptions]:
    """Divide flags into cleaning settings and load options, for a table with no config and no earlier
    delivery.
    """
    options = LoadOptions.in_force({}, {}, flags)
    return _settings(flags).model_copy(update={"bookkeeping": options.bookkeeping}), options


def _settings(flags: dict[str, Any]) -> Settings:
    return Settings.of(
        read_choices({name: value for name, value in flags.items() if name not in LOAD_OPTIONS})
    )


def as_row_key(key: Any) -> RowKey:
    """Convert a key's value, or a dict of them by column, to text."""
    if isinstance(key, Mapping):
        return {str(column): to_text(value) for column, value in key.items()}
    return to_text(key)


def _is_path(text: str) -> bool:
    """Tell a path from the text of rules. One word is no rule, so its error says that the file is missing."""
    is_one_word = len(text.split()) == 1 and not any(mark in text for mark in ("->", "&", "#"))
    return is_one_word or os.path.isfile(text)
