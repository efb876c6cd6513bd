"""The terms on which rows are taken in. Unlike the cleaning settings, they apply at once."""

from typing import Any, Literal

from pydantic import Field

from ihc_dagster.engine.settings import Validated

Mode = Literal["append", "upsert", "snapshot"]
TERMS = ("mode", "schema", "rename")


class Terms(Validated):
    """See docs/feeds.md."""

    mode: Mode = "append"
    columns: Literal["fixed", "evolve"] = Field("fixed", alias="schema")
    rename: dict[str, str] = Field(default_factory=dict)
    """By a dataset's column, its name from now on. An empty one says that it is lost, and not renamed."""

    @property
    def keyed(self) -> bool:
        return self.mode != "append"

    def stored(self) -> dict[str, Any]:
        """Those that later deliveries keep to, unless told otherwise."""
        return self.model_dump(by_alias=True, exclude={"rename"})
