"""Settings as Python callers give them."""

import os
from collections.abc import Iterable
from typing import Any

import pandas as pd

from ihc_dagster.engine.settings import Settings
from ihc_dagster.feed.terms import TERMS, Terms
from ihc_dagster.settings.files import FILES, Held, read_choices

Rules = str | os.PathLike[str] | Iterable[str] | None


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
        flags["rules"] = Held(rules if isinstance(rules, str) else "\n".join(rules))
    if not isinstance(listed := flags.get("known_errors", ""), str | os.PathLike):
        pairs = listed.itertuples(index=False) if isinstance(listed, pd.DataFrame) else listed
        flags["known_errors"] = Held([tuple(map(str, pair)) for pair in pairs])
    flags |= {n: os.path.abspath(flags[n]) for n in FILES if isinstance(flags.get(n), str | os.PathLike)}
    split(flags)
    return flags


def split(flags: dict[str, Any]) -> tuple[Settings, Terms]:
    choices = {name: value for name, value in flags.items() if name not in TERMS}
    return Settings.of(read_choices(choices)), Terms.of(
        {name: flags[name] for name in TERMS if name in flags}
    )


def _is_path(text: str) -> bool:
    """One word is no rule, so it names a file, and its error then says that the file is missing."""
    return os.path.isfile(text) or (
        len(text.split()) == 1 and not any(mark in text for mark in ("->", "&", "#"))
    )
