"""The counts that the commands print add up, and agree with the lists behind them."""

import re

import pandas as pd
import pytest

from ihc_dagster.store.postgres.statements import sql
from ihc_dagster.trials import synthetic
from tests.samples import addresses, orders, write

pytestmark = pytest.mark.usefixtures("no_dagster_runs")


def changed_by_column(ihc):
    ihc("export", "t", "-o", "out.csv", "--repairs", "repairs.csv")
    return pd.read_csv("repairs.csv").column.value_counts().to_dict()


def waiting_cells(ihc):
    """Return the cells that the review list has a suggestion for, and no repair of their own."""
    groups = ihc("review", "list", "t", "--json").json

    def cells(condition):
        return {(row, group["column"]) for group in groups if condition(group) for row in group["rows"]}

    merges = [group for group in groups if group["group"].startswith("s")]
    doubted = {(group["column"], group["old"]) for group in merges if group["kind"] == "suggestion"}
    suggested = cells(lambda group: group["kind"] == "suggestion")
    variants = cells(lambda group: group in merges and (group["column"], group["new"]) in doubted)
    return (suggested | variants) - cells(lambda group: group["kind"] == "repair" and group not in merges)


@pytest.mark.parametrize("flags", [(), ("--apply", "none"), ("--apply", "context", "--apply", "typo")])
def test_the_columns_add_up_to_the_totals_and_agree_with_the_lists(ihc, home, database, flags):
    dirty = synthetic.as_people_type(orders()[0], 0.03)
    ihc("clean", write("t.csv", dirty), "--batches", 3, *flags)
    ihc("review", "set", "t", "--row", 5, "--column", "city", "--value", "Elsewhere")
    status = ihc("status", "t", "--json").json
    changed = {name: counts["changed"] for name, counts in status["columns"].items() if counts["changed"]}
    assert changed == changed_by_column(ihc)
    assert sum(changed.values()) == status["repaired"]
    assert status["waiting"] == len(waiting_cells(ihc)) > 0

    text = ihc("status", "t").out
    assert f"changed, and {status['waiting']:,} wait for review." in text.splitlines()[0]
    table = re.findall(r"^  \w+ +([\d,]+) +([\d,]+)", text, re.MULTILINE)
    sums = [sum(int(figure.replace(",", "")) for figure in column) for column in zip(*table, strict=True)]
    assert sums == [status["repaired"], status["waiting"]]

    with database.engine.begin() as connection:  # An earlier release's summaries lack these counts.
        sql(connection, "UPDATE ihc.stages SET summary = (summary::jsonb - 'by_column')::json")
    from_ledgers = ihc("status", "t", "--json").json["columns"]
    assert {name: counts["changed"] for name, counts in from_ledgers.items() if counts["changed"]} == changed


def test_a_column_with_a_change_is_not_said_to_be_left_alone_and_a_constant_one_has_no_errors(ihc, home):
    frame = addresses(90).assign(
        country="US", author=[f"Ann Lee{chr(97 + n % 26)}{n} Jones" for n in range(90)]
    )
    frame.loc[1, "author"] = frame.author[0].upper()
    outcome = ihc("clean", write("t.csv", frame), "-o", "out.csv", "--repairs", "repairs.csv")
    status = ihc("status", "t", "--json").json
    assert "author" in status["left_alone"] and status["columns"]["author"]["changed"] == 1
    assert "Left alone" not in outcome.out
    assert status["error_rates"].get("country", 0) == 0
    assert outcome.err == "Wrote 90 rows to out.csv.\nWrote 1 changed cell to repairs.csv.\n"
