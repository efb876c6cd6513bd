"""The IO manager that gives the cleaned table to the assets below it."""

from collections.abc import Callable
from typing import Any

import dagster as dg

from ihc_dagster.resources.dataset_spec import DatasetSpec


class _ReadOnlyIOManager(dg.IOManager):
    def __init__(self, load: Callable[[dg.InputContext], Any]) -> None:
        self._load = load

    def handle_output(self, context: dg.OutputContext, obj: Any) -> None:
        """The table is in the store by the time that its asset is materialized."""

    def load_input(self, context: dg.InputContext) -> Any:
        return self._load(context)


def cleaned_table_io_manager(spec: DatasetSpec) -> dg.IOManagerDefinition:
    """Define the IO manager that loads the cleaned table, as the type that an asset's input is annotated
    with.
    """

    @dg.io_manager(
        required_resource_keys={spec.store_key}, description="Reads the cleaned table from the store."
    )
    def cleaned_table(resources: dg.InitResourceContext) -> dg.IOManager:
        def load(context: dg.InputContext) -> Any:
            module = getattr(context.dagster_type.typing_type, "__module__", "")
            package = module.partition(".")[0]
            library = {"polars": "polars", "pyarrow": "arrow"}.get(package, "pandas")
            only = (context.definition_metadata or {}).get("only")
            with spec.open(resources) as service, service.reading() as reader:
                return reader.frame(reader.table(only=only), library)

        return _ReadOnlyIOManager(load)

    return cleaned_table
