"""The table `working_steps`: the steps of Dagster runs that have begun and not ended.

`service/liveness.py` says how these rows show that a run was killed.
"""

import sqlalchemy as sa

from ihc_dagster.store.postgres.statements import sql


def step_name(run_id: str, step: str) -> str:
    """Return the name under which a run's step is stored."""
    return f"{run_id} {step}"


def add(connection: sa.Connection, name: str) -> None:
    """Record that the step of this name has begun."""
    sql(connection, "INSERT INTO ihc.working_steps VALUES (:name) ON CONFLICT DO NOTHING", name=name)


def delete(connection: sa.Connection, name: str) -> None:
    """Record that the step of this name has ended."""
    sql(connection, "DELETE FROM ihc.working_steps WHERE name = :name", name=name)


def of_run(connection: sa.Connection, run_id: str) -> set[str]:
    """Return the names of the run's steps that have begun and not ended."""
    query = "SELECT name FROM ihc.working_steps WHERE starts_with(name, :run || ' ')"
    return set(sql(connection, query, run=run_id).scalars())


def delete_run(connection: sa.Connection, run_id: str) -> None:
    """Delete all the steps of a run."""
    sql(connection, "DELETE FROM ihc.working_steps WHERE starts_with(name, :run || ' ')", run=run_id)
