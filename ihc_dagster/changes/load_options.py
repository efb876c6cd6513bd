"""The load options: what a delivery does to the table. Unlike the cleaning settings, they apply at once."""

from collections.abc import Mapping
from typing import Any, Literal, Self

from pydantic import Field, field_validator

from ihc_dagster.engine.settings import Validated
from ihc_dagster.errors import InputError

Mode = Literal["append", "upsert", "patch", "snapshot"]
_NEED_A_KEYED_MODE = ("version_column", "deleted_column")
LOAD_OPTIONS = ("mode", "schema", "rename", *_NEED_A_KEYED_MODE)


class LoadOptions(Validated):
    """The options under which one delivery is ingested. docs/feeds.md describes them for users.

    Attributes:
        columns: Whether the columns may change. Users write `schema`, a name that pydantic reserves.
        rename: The new name of a dataset's column. An empty name says that it is lost, and not renamed.
        version_column: The column that says which of two rows with one key is newer.
        deleted_column: The column in which a true value deletes the key's row.
    """

    mode: Mode = "append"
    columns: Literal["fixed", "evolve"] = Field("fixed", alias="schema")
    rename: dict[str, str] = Field(default_factory=dict)
    version_column: str | None = None
    deleted_column: str | None = None

    @field_validator(*_NEED_A_KEYED_MODE)
    @classmethod
    def _empty_is_none(cls, name: str | None) -> str | None:
        return name or None

    @classmethod
    def in_force(cls, stored: Mapping[str, Any], config: Mapping[str, Any], flags: Mapping[str, Any]) -> Self:
        """Combine the last delivery's options, the config's and the flags. Later ones overrule."""
        flags = {name: flags[name] for name in LOAD_OPTIONS if name in flags}
        options = cls.of({**stored, **config, **flags})
        # `--mode append` sets the config's version column and deleted column aside, as it does its mode.
        requested = flags if "mode" in flags else {**config, **flags}
        for name in _NEED_A_KEYED_MODE:
            if requested.get(name) and not options.keyed:
                raise InputError(f"`{name}` needs a key, and `mode` upsert, patch or snapshot. It is append.")
        return options

    @property
    def keyed(self) -> bool:
        """Whether delivered rows are matched with the table's by their keys."""
        return self.mode != "append"

    @property
    def bookkeeping(self) -> tuple[str, ...]:
        """The columns that say what a row does to the table. The engine never changes them."""
        return tuple(name for name in (self.version_column, self.deleted_column) if name)

    def stored(self) -> dict[str, Any]:
        """Return the options that later deliveries inherit: all but `rename`."""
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
