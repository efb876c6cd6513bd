"""The terms on which rows are taken in. Unlike the cleaning settings, they apply at once."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, field_validator

from ihc_dagster.engine.settings import Validated
from ihc_dagster.errors import InputError

Mode = Literal["append", "upsert", "patch", "snapshot"]
_NEED_A_KEYED_MODE = ("version_column", "deleted_column")
LOAD_OPTIONS = ("mode", "schema", "rename", *_NEED_A_KEYED_MODE)


class LoadOptions(Validated):
    """See docs/feeds.md."""

    mode: Mode = "append"
    columns: Literal["fixed", "evolve"] = Field("fixed", alias="schema")
    rename: dict[str, str] = Field(default_factory=dict)
    """By a dataset's column, its name from now on. An empty one says that it is lost, and not renamed."""
    version_column: str | None = None
    deleted_column: str | None = None

    @field_validator(*_NEED_A_KEYED_MODE)
    @classmethod
    def _empty_is_none(cls, name: str | None) -> str | None:
        return name or None

    @classmethod
    def in_force(cls, stored: Mapping[str, Any], config: Mapping[str, Any], flags: Mapping[str, Any]) -> Self:
        """Take the terms of the last delivery, then those of the config, then the flags."""
        flags = {name: flags[name] for name in LOAD_OPTIONS if name in flags}
        terms = cls.of({**stored, **config, **flags})
        # A flag for the mode sets the config's columns aside, as it does the config's mode.
        asked = flags if "mode" in flags else {**config, **flags}
        for name in _NEED_A_KEYED_MODE:
            if asked.get(name) and not terms.keyed:
                raise InputError(f"`{name}` needs a key, and `mode` upsert, patch or snapshot. It is append.")
        return terms

    @property
    def keyed(self) -> bool:
        return self.mode != "append"

    @property
    def bookkeeping(self) -> tuple[str, ...]:
        """The columns that say what a row does to the table. The engine never changes them."""
        return tuple(name for name in (self.version_column, self.deleted_column) if name)

    def stored(self) -> dict[str, Any]:
        """Those that later deliveries keep to, unless told otherwise."""
        return self.model_dump(by_alias=True, exclude={"rename"}, exclude_none=True)

    def describe(self) -> str:
        """Say what the next delivery will do to the table.

        >>> LoadOptions(mode="upsert", version_column="v").describe()
        "upsert: a row replaces the one with its key; the highest 'v' counts"
        """
        clauses = [f"{self.mode}: {_EFFECTS[self.mode]}"]
        if self.keyed and self.version_column:
            clauses.append(f"the highest {self.version_column!r} counts")
        if self.keyed and self.deleted_column:
            clauses.append(f"a true {self.deleted_column!r} deletes its row")
        return "; ".join(clauses)


_EFFECTS = {
    "append": "every row is added",
    "upsert": "a row replaces the one with its key",
    "patch": "a row updates the columns that it brings",
    "snapshot": "each delivery is the whole table, and the rows that it lacks are deleted",
}
