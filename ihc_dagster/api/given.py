"""Settings as Python callers give them."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from ihc_dagster.changes.keys import RowKey
from ihc_dagster.changes.load_options import LOAD_OPTIONS, LoadOptions
from ihc_dagster.engine.settings import Settings
from ihc_dagster.settings.files import FILES, InlineFile, read_choices
from ihc_dagster.tables.values import to_text

Rules = str | os.PathLike[str] | Iterable[str] | None
Row = int | Mapping[str, Any]
"""A row's position from 0, or its value in each key column."""


def as_flags(rules: Rules, settings: dict[str, Any]) -> dict[str, Any]:
    """Checked, and as the command line would give them."""
    flags = {
        name: value
        for name, value in {**settings, "rules": rules}.items()
        if value is not None or name not in FILES
    }
    if rules is not None and not (
        isinstance(rules, os.PathLike) or (isinstance(rules, str) and _is_path(rules))
    ):
        flags["rules"] = InlineFile(rules if isinstance(rules, str) else "\n".join(rules))
    if not isinstance(listed := flags.get("known_errors", ""), str | os.PathLike):
        pairs = listed.itertuples(index=False) if isinstance(listed, pd.DataFrame) else listed
        flags["known_errors"] = InlineFile([tuple(map(str, pair)) for pair in pairs])
    flags |= {n: os.path.abspath(flags[n]) for n in FILES if isinstance(flags.get(n), str | os.PathLike)}
    _settings(flags)
    LoadOptions.of({name: flags[name] for name in LOAD_OPTIONS if name in flags})
    return flags


def split(flags: dict[str, Any]) -> tuple[Settings, LoadOptions]:
    """For a table that has no config and no earlier delivery."""
    terms = LoadOptions.in_force({}, {}, flags)
    return _settings(flags).model_copy(update={"bookkeeping": terms.bookkeeping}), terms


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
    """One word is no rule, so it names a file, and its error then says that the file is missing."""
    return os.path.isfile(text) or (
        len(text.split()) == 1 and not any(mark in text for mark in ("->", "&", "#"))
    )
