"""`ihc clean`, `ihc replay` and `ihc marts`."""

import json
import os
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ihc_dagster.api.upkeep import Upkeep
from ihc_dagster.cli import results as output
from ihc_dagster.cli.head_start import head_start
from ihc_dagster.cli.terminal import counter, flags, note, read_options, upkeep
from ihc_dagster.engine.arrival import Meaning
from ihc_dagster.engine.windows import Window
from ihc_dagster.errors import InputError
from ihc_dagster.rules.columns import find_column
from ihc_dagster.settings.config import Config, config_at
from ihc_dagster.settings.files import FILES, read_choices
from ihc_dagster.settings.home import Home
from ihc_dagster.store import datasets, feeding, ledger, notices, review, sources
from ihc_dagster.store import marts as stored_marts
from ihc_dagster.store.delivery import Delivery
from ihc_dagster.store.table import CleanedTable
from ihc_dagster.tables.containers import table_name

LONG_LOAD = 500_000


def clean(arguments: Namespace) -> None:
    given = flags(arguments)
    name = arguments.name if arguments.name is not None else table_name(arguments.files[0])
    config = config_at(Home.from_environment().config(name))
    inputs = [*arguments.files, *(Path(given[setting]) for setting in FILES if setting in given)]
    output.check_outputs(arguments, inputs)
    rows = arguments.batch_rows or (None if arguments.batches else config.window.rows)
    deliveries, on_rows = [], counter("Read", "rows", every=LONG_LOAD)
    for path in arguments.files:
        with _refusals(name, str(path)):
            delivery = Delivery.of_file(path, read_options(arguments, config.read_options))
        deliveries.append(replace(delivery, confirmed=arguments.yes, way_on="give --yes", on_rows=on_rows))

    with upkeep(name) as own:
        with own.database.reading() as connection:
            if dataset := datasets.find(connection, name):
                output.check_outputs(arguments, sources.input_paths(connection, dataset))
                begun = ledger.progress(connection, dataset).position.batch
        if dataset and begun and "aliases" in given:
            _apply_aliases(own, given.pop("aliases"))
        add_and_clean(
            own, deliveries, config, given, Window(rows, arguments.batches, config.window.memory_mb)
        )
        with own.database.reading() as connection:
            output.write_outputs(CleanedTable(connection, datasets.get(connection, name)), arguments)
        if arguments.marts:
            _build_marts(own)
        _print_totals(own, as_json=arguments.json)


@contextmanager
def _refusals(name: str, source: str) -> Iterator[None]:
    """Note a file that a feed's dataset did not take. A first try by hand that fails leaves
    nothing behind."""
    try:
        yield
    except InputError as error:
        home, source = Home.from_environment(), getattr(error, "__notes__", [source])[0]
        if os.path.exists(source) and (home.path.exists() or os.environ.get("IHC_DATABASE_URL")):
            with upkeep(name) as own, own.database.engine.begin() as connection:
                if datasets.find(connection, name) or home.config(name).exists():
                    notices.refuse(connection, name, source, error)
        raise


def _apply_aliases(own: Upkeep, path: str) -> None:
    """For a dataset that has cleaned rows they are decisions, which need no replay and outlast any."""

    def choose(table: CleanedTable) -> list[review.Choice | Meaning]:
        lines = read_choices({"aliases": path}, table.columns)["aliases"]
        meanings = [Meaning(find_column(table.columns, column, "aliases"), *pair) for column, *pair in lines]
        return list(review.unsaid(table.connection, table.dataset, meanings))

    review.decide(own.database, own.name, choose)


def add_and_clean(
    own: Upkeep, deliveries: Sequence[Delivery], config: Config, given: dict[str, Any], window: Window
) -> None:
    """All the files are stored, or none is. Then their batches go through Dagster."""
    with _refusals(own.name, ""):
        notes = feeding.feed(own.database, own.name, deliveries, config, given, window).notes
    with own.database.reading() as connection:
        unused = read_choices(
            {setting: value for setting, value in config.choices.items() if setting not in given}
        )
        if changed := datasets.changed_settings(datasets.get(connection, own.name), unused):
            notes.append(
                f"The config's {', '.join(changed)} will apply after `ihc replay {own.name} --from BATCH`."
            )
    for text in notes:
        note(text)
    with head_start(own.database, own.name, config.scheduler):
        own.clean()


def replay(arguments: Namespace) -> None:
    with upkeep(arguments.name) as own:
        own.replay(arguments.from_batch, flags(arguments))
        _print_totals(own, as_json=arguments.json)


def marts(arguments: Namespace) -> None:
    with upkeep(arguments.name) as own:
        _build_marts(own)


def _build_marts(own: Upkeep) -> None:
    own.build_marts()
    note(f"The marts are built and tested, in the schema {stored_marts.schema(own.name)}.")


def _print_totals(own: Upkeep, *, as_json: bool) -> None:
    with own.database.reading() as connection:
        totals = output.state_of(connection, own.home, own.name)
    for warning in totals["warnings"] + totals["alerts"] if as_json else ():
        note(f"Warning: {warning}")
    print(json.dumps(totals) if as_json else output.describe(totals))
