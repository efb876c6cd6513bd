"""A dataset's config: the lines of its YAML file, checked and sorted by what they apply to."""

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
from ihc_dagster.settings.files import FILE_SETTINGS
from ihc_dagster.tables import ReadOptions, read_text
from ihc_dagster.tables.options import Keep
from ihc_dagster.tables.remote import Location, is_address, location

POLL_WINDOW_SECONDS = 300
"""By default, polled rows become a batch once this long has passed since the last one."""
SNAPSHOT_SECONDS = 3600
"""By default, a database table that is read as a snapshot is read this often."""
CHOICES = tuple(name for name in Settings.model_fields if name not in ("references", "bookkeeping"))
"""The cleaning settings that a user can give. The other two come from the rules and the load options."""
_INTERNAL_FIELDS = {"choices", "load_options", "is_given"}


class WindowConfig(Validated):
    """The `window` section: where a batch ends."""

    rows: int | None = Field(default=None, ge=1)
    seconds: float | None = Field(default=None, ge=0)
    memory_mb: int = Field(default=Window().memory_mb, ge=1)

    @property
    def window(self) -> Window:
        """The limits that the engine applies. `seconds` is not one, since the engine has no clock."""
        return Window(self.rows, None, self.memory_mb)


class ReadConfig(Validated):
    """The `read` section, which has the fields of `ReadOptions`."""

    encoding: str | None = None
    delimiter: str | None = None
    sheet: int | str | None = None
    header_row: int | None = Field(default=None, ge=1)
    short_rows: Literal["refuse", "pad"] = "refuse"
    keep: list[Keep] = Field(default_factory=list)


def _parse_duration(text: int | str) -> timedelta:
    """Parse a time such as `30 minutes`. A bare number is seconds."""
    match = re.fullmatch(r"([0-9]{1,7}) *(second|minute|hour|day|week|)s?", str(text).strip())
    if not match:
        raise ValueError("write a time such as `30 minutes`, `26 hours` or `8 days`")
    return timedelta(**{f"{match[2] or 'second'}s": int(match[1])})


Duration = Annotated[timedelta, BeforeValidator(_parse_duration)]


def _parse_look_back(look_back: int | str) -> int | timedelta | None:
    """Return a number of rows, a time, or None for `all`."""
    if look_back == "all":
        return None
    match = re.fullmatch(r"([0-9]{1,7}) *(row|second|minute|hour|day|week|)s?", str(look_back).strip())
    if not match:
        raise ValueError("write a number of rows, a time such as `3 days` or `2 hours`, or `all`")
    count, unit = match.groups()
    return int(count) if unit in ("", "row") else timedelta(**{f"{unit}s": int(count)})


class DatabaseAddress(Validated):
    """The URL of a user's database, given as it is or by the name of an environment variable."""

    url: str | None = Field(default=None, repr=False)
    url_env: str | None = None

    @model_validator(mode="after")
    def _one_address(self) -> Self:
        if (self.url is None) == (self.url_env is None):
            raise ValueError("give one of url and url_env")
        return self

    def address(self) -> str:
        """Return the URL. The environment is read only here, so a config loads without it."""
        url = self.url or os.environ.get(self.url_env or "")
        if not url:
            raise InputError(f"url_env: the environment variable {self.url_env} is not set.")
        return url


class Sink(DatabaseAddress):
    """The `sink` section: a table of the user's that is kept equal to the cleaned table, or to a part."""

    table: str
    only: Literal["trusted", "quarantined"] | None = None

    def is_at(self, other: "Sink") -> bool:
        """Tell whether both name the same table."""
        with suppress(InputError):
            return self == other or (self.table, self.address()) == (other.table, other.address())
        return False


class Alerts(Validated):
    """The `alerts` section: when to warn about a dataset, and where to send the warning."""

    overdue: Duration | None = None
    dirtier: float = Field(default=4, gt=1)
    deleted: float = Field(default=0.1, ge=0, le=1)
    webhook_env: str | None = None


class DatabaseSource(DatabaseAddress):
    """The `source` section: a table or a query that is polled for new rows."""

    table: str | None = None
    query: str | None = None
    cursor: str | None = None
    every: Duration | None = None
    look_back: int | str = 1000
    changed_rows: Literal["check", "new", "ignore"] = "check"

    @field_validator("look_back")
    @classmethod
    def _check_look_back(cls, value: int | str) -> int | str:
        _parse_look_back(value)
        return value

    @property
    def reach(self) -> int | timedelta | None:
        """`look_back` as a number of rows, a time, or None for everything."""
        return _parse_look_back(self.look_back)

    @model_validator(mode="after")
    def _table_or_query(self) -> Self:
        if (self.table is None) == (self.query is None):
            raise ValueError("give one of table and query")
        return self


class Config(Validated):
    """A dataset's config. docs/configuration.md describes its lines.

    Attributes:
        choices: The cleaning settings that the file gives, with absolute paths.
        load_options: The load options that the file gives. Like `choices`, they stay a dict, so that a
            line that is left out can be told from one that has its default.
        is_given: There is a config. If false, this object holds only the defaults.
    """

    choices: dict[str, Any] = Field(default_factory=dict)
    load_options: dict[str, Any] = Field(default_factory=dict)
    is_given: bool = False
    inbox: Annotated[Location, BeforeValidator(location)] | None = None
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
def _parse_yaml(text: str) -> Any:
    """Parse YAML once for each text, since sensors read their config several times in each tick."""
    return yaml.safe_load(text)


def load_config(path: Path) -> Config:
    """Read and check a config file. An empty one gives the defaults."""
    try:
        text = read_text(path) if path.stat().st_size else ""
        values = deepcopy(_parse_yaml(text)) or {}  # The cached result must not be changed.
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        if isinstance(error, InputError):
            raise
        # Not the error's own text: that quotes the line, which may hold a password.
        mark = getattr(error, "problem_mark", None)
        location = f"{path}, line {mark.line + 1}" if mark else str(path)
        problem = getattr(error, "problem", "unreadable value")
        raise InputError(f"{location}: not valid YAML ({problem}).") from None
    if not isinstance(values, dict):
        raise InputError(f"{path}: expected settings as `name: value` lines. `ihc init` writes an example.")
    return config_of(values, path.absolute().parent, str(path))


def config_of(lines: Mapping[str, Any], folder: Path, location: str) -> Config:
    """Build a config from its lines. Paths are relative to `folder`, and messages start with `location`."""
    values = dict(lines)
    if internal := values.keys() & _INTERNAL_FIELDS:
        raise InputError(f"{location}: {min(internal)}: no such setting")
    choices = {name: values.pop(name) for name in CHOICES if name in values}
    load_options = {name: values.pop(name) for name in LOAD_OPTIONS if name in values}
    for name in FILE_SETTINGS:
        _make_absolute(choices, name, folder, location)
    _make_absolute(values, "inbox", folder, location)

    # These two calls only check. The files that settings name are read and checked later, by `read_choices`.
    Settings.of({name: value for name, value in choices.items() if name not in FILE_SETTINGS}, location)
    LoadOptions.of(load_options, location)
    return Config.of({**values, "choices": choices, "load_options": load_options, "is_given": True}, location)


def _make_absolute(values: dict[str, Any], name: str, folder: Path, location: str) -> None:
    """Replace the path under this name, if there is one, by its absolute form."""
    path = values.get(name)
    if path is None:
        return
    if not isinstance(path, str):
        raise InputError(f"{location}: {name}: expected a path.")
    if not is_address(path):
        values[name] = str(folder / Path(path).expanduser())


def config_at(path: Path) -> Config:
    """Load a config, or return the defaults if there is no file, as for a dataset that `ihc clean` made."""
    return load_config(path) if path.exists() else Config()


def config_or_defaults(path: Path) -> Config:
    """Return the config for a report on a dataset. The commands that need a broken one say what is wrong."""
    try:
        return config_at(path)
    except InputError:
        return Config()
