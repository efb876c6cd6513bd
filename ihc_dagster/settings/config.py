"""A dataset's YAML file."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from copy import deepcopy
from datetime import timedelta
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import yaml
from pydantic import BeforeValidator, Field, field_validator, model_validator

from ihc_dagster.changes.load_options import LOAD_OPTIONS, LoadOptions
from ihc_dagster.engine.settings import Settings, Validated
from ihc_dagster.engine.windows import Window
from ihc_dagster.errors import InputError
from ihc_dagster.settings.files import FILES
from ihc_dagster.tables import ReadOptions, read_text
from ihc_dagster.tables.options import Keep

POLL_WINDOW_SECONDS, SNAPSHOT_SECONDS = 300, 3600
CHOICES = tuple(name for name in Settings.model_fields if name not in ("references", "bookkeeping"))


class WindowConfig(Validated):
    rows: int | None = Field(default=None, ge=1)
    seconds: float | None = Field(default=None, ge=0)
    memory_mb: int = Field(default=Window().memory_mb, ge=1)

    @property
    def window(self) -> Window:
        return Window(self.rows, None, self.memory_mb)


class ReadConfig(Validated):
    encoding: str | None = None
    delimiter: str | None = None
    sheet: int | str | None = None
    header_row: int | None = Field(default=None, ge=1)
    short_rows: Literal["refuse", "pad"] = "refuse"
    keep: list[Keep] = Field(default_factory=list)


def _span(text: int | str) -> timedelta:
    found = re.fullmatch(r"([0-9]{1,7}) *(second|minute|hour|day|week|)s?", str(text).strip())
    if not found:
        raise ValueError("write a time such as `30 minutes`, `26 hours` or `8 days`")
    return timedelta(**{f"{found[2] or 'second'}s": int(found[1])})


Span = Annotated[timedelta, BeforeValidator(_span)]


def _reach(look_back: int | str) -> int | timedelta | None:
    if look_back == "all":
        return None
    found = re.fullmatch(r"([0-9]{1,7}) *(row|second|minute|hour|day|week|)s?", str(look_back).strip())
    if not found:
        raise ValueError("write a number of rows, a time such as `3 days` or `2 hours`, or `all`")
    return int(found[1]) if found[2] in ("", "row") else timedelta(**{f"{found[2]}s": int(found[1])})


class Connected(Validated):
    """A user's database."""

    url: str | None = Field(default=None, repr=False)
    url_env: str | None = None

    @model_validator(mode="after")
    def _one_address(self) -> Self:
        if (self.url is None) == (self.url_env is None):
            raise ValueError("give one of url and url_env")
        return self

    def address(self) -> str:
        url = self.url or os.environ.get(self.url_env or "")
        if not url:
            raise InputError(f"url_env: the environment variable {self.url_env} is not set.")
        return url


class Sink(Connected):
    table: str
    only: Literal["trusted", "quarantined"] | None = None

    def is_at(self, other: "Sink") -> bool:
        """Tell whether both name the same table."""
        with suppress(InputError):
            return self == other or (self.table, self.address()) == (other.table, other.address())
        return False


class Alerts(Validated):
    overdue: Span | None = None
    dirtier: float = Field(default=4, gt=1)
    deleted: float = Field(default=0.1, ge=0, le=1)
    webhook_env: str | None = None


class DatabaseSource(Connected):
    table: str | None = None
    query: str | None = None
    cursor: str | None = None
    every: Span | None = None
    look_back: int | str = 1000
    changed_rows: Literal["check", "new", "ignore"] = "check"

    @field_validator("look_back")
    @classmethod
    def _is_a_reach(cls, value: int | str) -> int | str:
        _reach(value)
        return value

    @property
    def reach(self) -> int | timedelta | None:
        return _reach(self.look_back)

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if (self.table is None) == (self.query is None):
            raise ValueError("give one of table and query")
        return self


class Config(Validated):
    """See docs/configuration.md."""

    choices: dict[str, Any] = Field(default_factory=dict)
    """The engine's settings that the file gives, with absolute paths."""
    terms: dict[str, Any] = Field(default_factory=dict)
    """Those that it gives."""
    is_given: bool = False
    inbox: Path | None = None
    settle_seconds: float = Field(default=3, ge=0)
    window: WindowConfig = WindowConfig()
    read: ReadConfig = ReadConfig()
    source: DatabaseSource | None = None
    sink: Sink | None = None
    alerts: Alerts = Alerts()
    samples: bool = True
    scheduler: str | None = None

    @property
    def read_options(self) -> ReadOptions:
        return ReadOptions(**self.read.model_dump())


@lru_cache
def _parsed(text: str) -> Any:
    """Sensors read their config several times in each tick."""
    return yaml.safe_load(text)


def load_config(path: Path) -> Config:
    try:
        values = deepcopy(_parsed(read_text(path) if path.stat().st_size else "")) or {}
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        if isinstance(error, InputError):
            raise
        # Not the error's own text: that quotes the line, which may hold a password.
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", "unreadable value")
        raise InputError(
            f"{path}{f', line {mark.line + 1}' if mark else ''}: not valid YAML ({problem})."
        ) from None
    if not isinstance(values, dict):
        raise InputError(f"{path}: expected settings as `name: value` lines. `ihc init` writes an example.")
    return config_of(values, path.absolute().parent, str(path))


def config_of(given: Mapping[str, Any], folder: Path, source: str) -> Config:
    """From a config's lines. Its paths are relative to the folder."""
    values = dict(given)
    if own := values.keys() & {"choices", "terms", "is_given"}:
        raise InputError(f"{source}: {min(own)}: no such setting")
    choices, terms = (
        {name: values.pop(name) for name in names if name in values} for names in (CHOICES, LOAD_OPTIONS)
    )
    for name, within in [*((name, choices) for name in FILES), ("inbox", values)]:
        if within.get(name) is not None:
            if not isinstance(within[name], str):
                raise InputError(f"{source}: {name}: expected a path.")
            within[name] = str(folder / Path(within[name]).expanduser())
    Settings.of({name: value for name, value in choices.items() if name not in FILES}, source)
    LoadOptions.of(terms, source)
    return Config.of({**values, "choices": choices, "terms": terms, "is_given": True}, source)


def config_at(path: Path) -> Config:
    """A dataset that `ihc clean` made need not have a file."""
    return load_config(path) if path.exists() else Config()
