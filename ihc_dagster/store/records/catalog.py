"""Works on all the tables of the schema `ihc` at once. PostgreSQL's catalog lists them, so none is missed."""

import sqlalchemy as sa

from ihc_dagster.store.postgres.statements import sql
from ihc_dagster.store.records import datasets


def delete_dataset(connection: sa.Connection, name: str) -> None:
    """Delete a dataset's rows from every table.

    A table says whose rows it has in the column `dataset`. That is the dataset's id, or its name where rows
    can come before the dataset does, as a refusal of the first file can.
    """
    dataset = datasets.find(connection, name)
    for table, is_by_name in _tables_without_cascade(connection):
        statement = f"DELETE FROM ihc.{table} WHERE dataset = :dataset"
        if is_by_name:
            sql(connection, statement, dataset=name)
        elif dataset:
            sql(connection, statement, dataset=dataset.id)
    if dataset:
        datasets.delete(connection, dataset)


def _tables_without_cascade(connection: sa.Connection) -> list[tuple[str, bool]]:
    """List the tables that no foreign key empties of a deleted dataset, and whether each goes by its name.

    The large tables have no such key, since checking one for each row would double the time of COPY.
    """
    query = """SELECT quote_ident(relname), atttypid = 'text'::regtype
               FROM pg_class JOIN pg_attribute ON attrelid = pg_class.oid AND attname = 'dataset'
               WHERE relnamespace = 'ihc'::regnamespace AND relkind = 'r'
                 AND NOT EXISTS (SELECT FROM pg_constraint
                                 WHERE conrelid = pg_class.oid AND contype = 'f' AND confdeltype = 'c'
                                   AND attnum = ANY(conkey))
               ORDER BY 1"""
    return list(sql(connection, query))
