"""The IO manager that gives the cleaned table to the assets below it."""

from collections.abc import Callable
from typing import Any

import dagster as dg

from ihc_dagster.resources.wiring import Wiring
from ihc_dagster.store import datasets, quarantine
from ihc_dagster.store.table import CleanedTable


class _Reader(dg.IOManager):
    def __init__(self, load: Callable[[dg.InputContext], Any]) -> None:
        self._load = load

    def handle_output(self, context: dg.OutputContext, obj: Any) -> None:
        """The table is in the store by the time that its asset is materialized."""

    def load_input(self, context: dg.InputContext) -> Any:
        return self._load(context)


def reader(wiring: Wiring) -> dg.IOManagerDefinition:
    @dg.io_manager(
        required_resource_keys={wiring.store_key}, description="Reads the cleaned table from the store."
    )
    def cleaned_table(resources: dg.InitResourceContext) -> dg.IOManager:
        def load(context: dg.InputContext) -> Any:
            from ihc_dagster.store.frames import frame

            library = getattr(context.dagster_type.typing_type, "__module__", "").partition(".")[0]
            only = (context.definition_metadata or {}).get("only")
            with wiring.open(resources) as database, database.reading() as connection:
                table = quarantine.split(
                    CleanedTable(connection, datasets.get(connection, wiring.name)), only
                )
                return frame(table, {"polars": "polars", "pyarrow": "arrow"}.get(library, "pandas"))

        return _Reader(load)

    return cleaned_table
