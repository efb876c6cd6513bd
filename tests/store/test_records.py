"""SQL on the store's tables stays in `records`, and dropping a dataset misses no table."""

import ast
import re
from collections import defaultdict
from pathlib import Path

import pytest

import ihc_dagster
from ihc_dagster.store.postgres.statements import sql
from tests.samples import customers, write

PACKAGE = Path(ihc_dagster.__file__).parent
RECORDS = PACKAGE / "store/records"
MIGRATIONS = PACKAGE / "store/postgres/migrations"
EXCEPTIONS = {("store/postgres/upgrade.py", "ihc.alembic_version")}
"""Alembic's own table is read before any of the others exists."""


def texts_in_code(path):
    """Yield a module's strings and the fixed parts of its f-strings, without the docstrings."""
    nodes = list(ast.walk(ast.parse(path.read_text())))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    for node in nodes:
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in docstrings:
            yield node.value


def test_only_records_and_migrations_name_the_stores_tables():
    mentions = set()
    for path in PACKAGE.rglob("*.py"):
        if RECORDS not in path.parents and MIGRATIONS not in path.parents:
            for text in texts_in_code(path):
                # A text that ends in `ihc.` may go on with a table's name, unless it is a sentence.
                names = re.findall(
                    r'\bihc"?\."?\w+|(?:^|(?:FROM|JOIN|INTO|UPDATE|COPY|TABLE)\s+)ihc\.$', text
                )
                mentions.update((path.relative_to(PACKAGE).as_posix(), name) for name in names)
    assert mentions == EXCEPTIONS


def test_each_table_is_written_by_the_module_of_its_name():
    writers = defaultdict(set)
    for path in RECORDS.glob("*.py"):
        for text in texts_in_code(path):
            for table in re.findall(r"(?:INSERT INTO|UPDATE|DELETE FROM|COPY)\s+ihc\.(\w+)", text):
                writers[table].add(path.stem)
    dependants = {"generations": "datasets", "spelled": "spellings"}
    assert len(writers) > 15
    assert writers == {table: {dependants.get(table, table)} for table in writers}


def test_every_table_says_whose_rows_it_has(database):
    """`catalog.delete_dataset` finds a dataset's rows by the column `dataset`, which is an id or a name."""
    query = """SELECT tablename FROM pg_tables WHERE schemaname = 'ihc' AND tablename NOT IN (
                   SELECT table_name FROM information_schema.columns
                   WHERE (table_schema, column_name) = ('ihc', 'dataset')
                     AND data_type IN ('integer', 'text'))"""
    with database.reading() as connection:
        assert set(sql(connection, query).scalars()) == {"alembic_version", "datasets", "working_steps"}


@pytest.mark.usefixtures("no_dagster_runs")
def test_drop_empties_tables_that_a_later_format_adds_and_spares_other_datasets(ihc, database):
    def count_rows():
        with database.reading() as connection:
            tables = sql(connection, "SELECT tablename FROM pg_tables WHERE schemaname = 'ihc'").scalars()
            return {
                table: sql(connection, f"SELECT count(*) FROM ihc.{table}").scalar() for table in list(tables)
            }

    def fill(name):
        ihc("clean", write(f"{name}.csv", customers(60)), "--key", "id")
        with database.engine.begin() as connection:
            sql(connection, "INSERT INTO ihc.by_id SELECT id FROM ihc.datasets WHERE name = :name", name=name)
            sql(connection, "INSERT INTO ihc.by_name VALUES (:name)", name=name)

    with database.engine.begin() as connection:
        sql(connection, "CREATE TABLE ihc.by_id (dataset integer); CREATE TABLE ihc.by_name (dataset text)")
    fill("kept")
    before = count_rows()
    fill("dropped")
    ihc("drop", "dropped", "--yes")
    assert count_rows() == before
