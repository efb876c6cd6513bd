"""`ihc clean`, `ihc replay` and `ihc marts`."""

import json
import tempfile
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ihc_dagster.cli import results as output
from ihc_dagster.cli.terminal import flags, note, read_options
from ihc_dagster.engine.arrival import Meaning
from ihc_dagster.engine.windows import Window
from ihc_dagster.resources import dbt
from ihc_dagster.rules.columns import find_column
from ihc_dagster.settings.config import Config, config_at
from ihc_dagster.settings.files import FILES, read_choices
from ihc_dagster.settings.home import Home
from ihc_dagster.store import datasets, intake, ledger, results, review
from ihc_dagster.store import replay as replays
from ihc_dagster.store.database import Database, open_database
from ihc_dagster.store.intake import Delivery
from ihc_dagster.store.locks import locked
from ihc_dagster.tables.containers import table_name


def clean(arguments: Namespace) -> None:
    home, given = Home.from_environment(), flags(arguments)
    name = arguments.name if arguments.name is not None else table_name(arguments.files[0])
    config = config_at(home.config(name))
    inputs = [*arguments.files, *(Path(given[setting]) for setting in FILES if setting in given)]
    output.check_outputs(arguments, inputs)
    deliveries = [
        Delivery.of_file(path, read_options(arguments, config.read_options)) for path in arguments.files
    ]
    rows = arguments.batch_rows or (None if arguments.batches else config.window.rows)
    with open_database(home) as database:
        with database.reading() as connection:
            if dataset := datasets.find(connection, name):
                output.check_outputs(arguments, intake.input_paths(connection, dataset))
        if dataset and "aliases" in given:
            _apply_aliases(database, name, given)
        add_and_clean(
            home,
            database,
            name,
            deliveries,
            config,
            given,
            Window(rows, arguments.batches, config.window.memory_mb),
        )
        with database.reading() as connection:
            output.write_outputs(connection, datasets.get(connection, name), arguments)
        if arguments.marts:
            _build_marts(home, database, name)
        _print_totals(database, name, as_json=arguments.json)


def _apply_aliases(database: Database, name: str, given: dict[str, Any]) -> None:
    """For a dataset that has cleaned rows they are decisions, which need no replay and outlast any."""
    with locked(database, name) as connection:
        dataset = datasets.get(connection, name)
        if not ledger.progress(connection, dataset).position.batch:
            return
        lines = read_choices({"aliases": given.pop("aliases")}, dataset.columns)["aliases"]
        meanings = [
            Meaning(find_column(dataset.columns, column, "aliases"), *pair) for column, *pair in lines
        ]
        if new := review.unsaid(connection, dataset, meanings):
            from ihc_dagster.store.cleaning import Cleaning

            review.record(connection, dataset, new)
            with Cleaning(database, connection, dataset) as cleaning:
                cleaning.apply_decisions()


def add_and_clean(
    home: Home,
    database: Database,
    name: str,
    deliveries: Sequence[Delivery],
    config: Config,
    given: dict[str, Any],
    window: Window,
) -> None:
    """All the files are stored, or none is. Then their batches go through Dagster."""
    notes = [text for delivery in deliveries for text in delivery.source.notes]
    with database.engine.begin() as connection:
        dataset = intake.open_dataset(connection, name, deliveries[0].source, config, given)
        intake.close_windows(
            connection, dataset, Window(memory_mb=window.memory_mb)
        )  # The inbox's rows come first.
        earlier = intake.input_paths(connection, dataset)
        for delivery in deliveries:
            file, taken = delivery.source.name, intake.take(connection, dataset, delivery)
            if taken is None:
                notes.append(f"{file} was taken in before, and is not taken again.")
            elif taken.skipped:
                notes.append(
                    f"{file} had {taken.skipped:,} rows before. The {taken.rows:,} new ones are added."
                )
            elif delivery.path in earlier:
                notes.append(
                    f"{file} has changed, so all its rows are added, also any it had before."
                    " To clean it by itself, give another --name."
                )
        intake.close_windows(connection, dataset, window)
        unused = read_choices(
            {setting: value for setting, value in config.choices.items() if setting not in given}
        )
        if changed := datasets.changed_settings(dataset, unused):
            notes.append(
                f"The config's {', '.join(changed)} will apply after `ihc replay {name} --from BATCH`."
            )
    for text in notes:
        note(text)
    from ihc_dagster.cli.launch import materialize  # Only now, so that bad input is refused quickly.

    materialize(home, database, name)


def replay(arguments: Namespace) -> None:
    home, name, given = Home.from_environment(), arguments.name, flags(arguments)
    with open_database(home) as database:
        with database.reading() as connection:  # A replay that cannot work leaves no failed run behind.
            config = config_at(home.config(name))
            replays.plan(connection, datasets.get(connection, name), arguments.from_batch, config, given)
        from ihc_dagster.cli.launch import materialize

        materialize(home, database, name, arguments.from_batch, given)
        _print_totals(database, name, as_json=arguments.json)


def marts(arguments: Namespace) -> None:
    home = Home.from_environment()
    with open_database(home) as database:
        _build_marts(home, database, arguments.name)


def _build_marts(home: Home, database: Database, name: str) -> None:
    with (
        locked(database, dbt.schema(name)) as connection,
        tempfile.TemporaryDirectory(dir=home.folder("dbt")) as target,
    ):
        arguments = dbt.build_arguments(name, datasets.get(connection, name).id)
        connection.commit()
        dbt.run(arguments, Path(target), dbt.connection_variables(database))
    note(f"The marts are built and tested, in the schema {dbt.schema(name)}.")


def _print_totals(database: Database, name: str, *, as_json: bool) -> None:
    with database.reading() as connection:
        totals = results.totals(connection, datasets.get(connection, name))
    for warning in totals["warnings"] if as_json else ():
        note(f"Warning: {warning}")
    print(json.dumps(totals) if as_json else output.describe(totals))
