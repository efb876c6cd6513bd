"""Retracting, erasing and dropping: what they leave, and that a kill leaves nothing half done."""

import signal
import subprocess

import pandas as pd
import pytest

from ihc_dagster.resources.instance import open_instance
from ihc_dagster.store.postgres.server import installation_folder
from ihc_dagster.store.postgres.statements import sql
from tests.samples import customers, exported, orders, read, start, write

PEOPLE = customers()


def dump(database):

    program = installation_folder().with_name("pginstall18") / "bin" / "pg_dump"
    return subprocess.check_output([program, f"--dbname={database.address()}"], text=True)


def test_after_a_retraction_the_table_is_what_it_would_have_been(ihc, home, database):
    dirty = orders(900)[0]
    days = [write(f"{day}.csv", dirty[300 * day : 300 * (day + 1)]) for day in range(3)]
    wrong = write(
        "wrong.csv", dirty[:200].assign(order_id=lambda rows: "W" + rows.order_id, city="Elsewhere", x="1")
    )
    for name, files in (("t", [days[0], wrong, *days[1:]]), ("u", days)):
        ihc("clean", *files, "--name", name, "--key", "order_id", "--schema", "evolve")
        ihc("review", "set", name, "--key", dirty.order_id[700], "--column", "payment", "--value", "cheque")
    ihc("review", "set", "t", "--key", "W" + dirty.order_id[0], "--column", "payment", "--value", "barter")
    assert "no source 'absent.csv'" in ihc("retract", "t", "--source", "absent.csv", status=2).err
    ihc("retract", "t", "--source", "wrong.csv")

    assert exported(ihc, "t", "--repairs", "t.csv").equals(exported(ihc, "u", "--repairs", "u.csv"))
    assert read("t.csv").equals(read("u.csv"))
    assert [line["status"] for line in ihc("sources", "t", "--json").json] == ["taken"] * 3 + ["retracted"]
    with open_instance(home, database) as instance, database.reading() as connection:
        assert instance.get_dynamic_partitions("t_batches") == ["000001", "000002", "000003"]
        assert sql(connection, "SELECT count(*) FROM ihc.retracted").scalar() == 200
    assert ihc("clean", wrong, "--name", "t", "--json").json["rows"] == 1100


def test_an_erased_value_is_nowhere_in_a_dump_and_a_dropped_dataset_leaves_nothing(ihc, home, database):
    people = PEOPLE.copy()
    people.loc[399, ["id", "mail", "city"]] = "K-secret", "secret@example.org", people.city[399] + "q"
    secrets = "K-secret", "secret@example.org", people.city[399], "moved-secret", "decided-secret"
    ihc("clean", write("t.csv", people), "--key", "id", "--mode", "upsert", "--batches", 2)
    ihc("clean", write("u.csv", people[399:].assign(mail="moved-secret")), "--name", "t")
    ihc("clean", write("v.csv", people[398:].assign(plan="basic")), "--name", "t")
    ihc("retract", "t", "--source", "v.csv")
    ihc("clean", write("w.csv", people.iloc[[399, 399]]), "--name", "t", status=2)
    ihc("review", "set", "t", "--key", "K-secret", "--column", "plan", "--value", "decided-secret")
    ihc("review", "set", "t", "--column", "city", "--word", people.city[399].split()[-1], "--value", "Other")
    ihc("replay", "t", "--from", 2)
    ihc("marts", "t")
    before = dump(database)
    assert all(secret in before for secret in secrets)

    refusal = ihc("erase", "t", "--where", "mail=moved-secret", status=2)
    assert "1 row, 1 earlier version, 1 retracted row" in refusal.out and "--yes" in refusal.err
    assert "taken/" in ihc("erase", "t", "--where", "mail=moved-secret", "--yes").out
    after = dump(database)
    assert [line[:200] for line in after.splitlines() if any(secret in line for secret in secrets)] == []
    assert exported(ihc, "t").equals(PEOPLE[:399])
    with database.engine.begin() as connection:
        assert sql(connection, "SELECT count(*) FROM ihc_t.cleaned_table").scalar() == 399
        assert not [secret for secret in secrets if secret in cached_texts(connection)]
        sql(connection, "CREATE VIEW public.mine AS SELECT id FROM ihc_t.cleaned_table")

    assert "your views on it: mine" in ihc("drop", "t", status=2).out
    ihc("drop", "t", "--yes")
    assert not [text for text in ("SCHEMA ihc_t", "@example.org", "K0398") if text in dump(database)]
    with open_instance(home, database) as instance:
        assert instance.get_dynamic_partitions("t_batches") == [] == instance.get_asset_keys()
    assert ihc("clean", "t.csv", "--json").json["batches"] == 1


def cached_texts(connection):
    from ihc_dagster.engine import codec
    from ihc_dagster.tables.spool import deserialize_table

    query = "SELECT content FROM ihc.outputs"
    keys = (
        deserialize_table(data).column(0).to_pylist()
        for data in sql(connection, "SELECT keys FROM ihc.keys").scalars()
    )
    return repr([*map(codec.decode, sql(connection, query).scalars()), *keys])


def test_a_file_that_grows_after_an_erasure_gives_only_its_new_rows(ihc, home):
    ihc("clean", write("t.csv", PEOPLE[:50]), "--key", "id")
    ihc("erase", "t", "--key", "K0003", "K0049", "--yes")
    assert "had, 'K7'" in ihc("erase", "t", "--key", "K0007", "K7", "--yes").err
    ihc("clean", write("t.csv", PEOPLE[:60]))
    assert exported(ihc, "t").equals(PEOPLE[:60].drop(index=[3, 7, 49]).reset_index(drop=True))
    ihc("retract", "t", "--source", "t.csv")
    assert (
        ihc("clean", write("u.csv", pd.DataFrame({"id": ["a"], "x": "y"})), "--name", "t", "--json").json[
            "rows"
        ]
        == 1
    )


AT_COMMIT = """
import os, signal, sqlalchemy
@sqlalchemy.event.listens_for(sqlalchemy.Engine, "commit")
def die(connection):
    if connection.exec_driver_sql("SELECT {}").scalar():
        os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.mark.parametrize(
    ("command", "done"),
    [
        ("clean v.csv --name t --mode snapshot --schema evolve", "count(*) > 2 FROM ihc.sources"),
        ("retract t --source t.csv", "max(revision) > 0 FROM ihc.datasets"),
        ("erase t --key K0001 --yes", "max(revision) > 0 FROM ihc.datasets"),
        ("drop t --yes", "count(*) = 0 FROM ihc.datasets"),
    ],
)
def test_a_kill_just_before_the_commit_leaves_the_store_as_it_was(ihc, database, forked, command, done):
    """The trap springs at the first commit that would show any of the change. None comes before the last."""
    ihc(
        "clean", write("t.csv", PEOPLE[:40]), write("u.csv", PEOPLE[30:60]), "--key", "id", "--mode", "upsert"
    )
    write("v.csv", PEOPLE[10:70].assign(tier="gold"))

    def stored():
        return sorted(
            line for line in dump(database).splitlines() if "setval" not in line and "restrict" not in line
        )

    before, process = stored(), start(*command.split(), prelude=AT_COMMIT.format(done), python=forked)
    assert process.wait() == -signal.SIGKILL, process.stderr.read()
    assert stored() == before
    ihc(*command.split())
    assert stored() != before
