"""The assets, materialized in every way that the UI offers."""

import json
import subprocess

import dagster as dg
import pyarrow as pa
import pytest

from ihc_dagster import InputError, dataset_definitions
from ihc_dagster.engine.stages import STAGES
from ihc_dagster.resources import runs
from ihc_dagster.resources.instance import open_instance
from ihc_dagster.service import DatasetService
from ihc_dagster.store.postgres.statements import sql
from tests.samples import RULES, addresses, customers, exported, in_batches, orders, take_in, write

DIRTY = orders()[0]


@pytest.fixture
def instance(ihc, home, database):
    """With a dataset `t` of 4 stored batches, none of them cleaned."""
    ihc("init", "t")
    home.config("t").write_text(f"rules: {write('rules.txt', RULES).absolute()}\nthreshold: 0.15")
    take_in(database, "t", DIRTY, 4, rules="rules.txt", threshold=0.15)
    with open_instance(home, database) as opened:
        runs.sync_partitions(opened, DatasetService(database, "t"))
        yield opened


@pytest.fixture
def materialize(home, instance):
    def run(first, last, assets=None, tags=(), **config):
        return (
            dataset_definitions(home.config("t"))
            .resolve_job_def("t_clean")
            .execute_in_process(
                {"ops": {"t_stages": {"config": config}}},
                instance=instance,
                tags=runs.range_tags(first, last) | dict(tags),
                asset_selection=assets and [dg.AssetKey(["t", asset]) for asset in assets],
            )
        )

    return run


def expected(**settings):
    return in_batches(DIRTY, 4, RULES, threshold=0.15, **settings)


def events(result, asset):
    found = (event.materialization for event in result.get_asset_materialization_events())
    return {
        event.partition and int(event.partition): event
        for event in found
        if event.asset_key.path[-1] == asset
    }


def test_models_materializes_only_on_drift_and_a_backfill_carries_it_forward(materialize):
    trained = [result.batch for result in expected().results if result.trained]
    assert 2 not in trained and 4 in trained
    result = materialize(1, 4)
    assert (list(events(result, "models")), list(events(result, "repairs"))) == (trained, [1, 2, 3, 4])
    assert (
        "| row | column | old | new | confidence |" in events(result, "repairs")[2].metadata["sample"].value
    )
    assert events(result, "drift")[2].metadata["drift_over_threshold"].value < 1

    models = events(materialize(1, 4, tags={runs.BACKFILL_TAG: "b"}), "models")
    assert [
        batch for batch, event in models.items() if not event.metadata["carried_forward"].value
    ] == trained
    versions = [models[batch].tags["dagster/data_version"] for batch in (1, 2, 4)]
    assert versions[0] == versions[1] != versions[2]


def test_one_asset_over_a_range_runs_what_it_needs_and_a_second_time_changes_nothing(
    ihc, materialize, database
):
    assert list(events(materialize(1, 3, ["stats"]), "repairs")) == [1, 2]
    assert materialize(3, 4).success
    assert exported(ihc, "t").equals(expected().table())
    ledger = "SELECT count(*), max(finished_at), (SELECT count(*) FROM ihc.verdicts) FROM ihc.stages"
    with database.engine.connect() as connection:
        before = sql(connection, ledger).one()
        assert materialize(2, 3).success
        assert materialize(1, 1, ["cleaned"]).success
        assert sql(connection, ledger).one() == before


def test_a_batch_out_of_order_says_which_must_come_first(materialize):
    with pytest.raises(dg.Failure, match="Batch 1 of t must be finished before batch 3"):
        materialize(3, 3)


def test_run_config_forces_training_even_after_the_gate_has_spoken(materialize):
    materialize(1, 2, ["drift"])
    forced = events(materialize(2, 2, force_training=True), "models")
    assert forced[2].metadata["trainings"].value == 9


def test_run_config_replays_under_the_changed_config(ihc, home, materialize):
    materialize(1, 4)
    with home.config("t").open("a") as config:
        config.write("\nprotected: [city]")
    materialize(4, 4, replay_from=1)
    assert exported(ihc, "t").equals(expected(protected=["city"]).table())


def test_the_checks_notice_violations_left_and_a_lost_row(materialize, database):
    def outcomes():
        return {c.check_name: c.passed for c in materialize(1, 4).get_asset_check_evaluations()}

    assert outcomes()["rows_conserved"]
    with database.engine.begin() as connection:
        sql(connection, "UPDATE ihc.blocks SET rows = rows - 1 WHERE first_row = 0")
        sql(connection, "INSERT INTO ihc.decisions VALUES (1, 4, 1, 0, 4, 'set', 'Nowhere', now(), '')")
    assert [name for name, passed in sorted(outcomes().items()) if not passed] == [
        "rows_conserved",
        "rule_violations",
    ]


def test_a_new_process_for_every_stage_gives_the_same_table(ihc, home, instance, forked, monkeypatch):
    monkeypatch.setenv("DAGSTER_HOME", str(home.path / "dagster"))
    command = [
        *forked,
        "import runpy; runpy.run_module('dagster', run_name='__main__')",
        "asset",
        "materialize",
        "-m",
        "ihc_dagster.definitions",
        "-a",
        "cleaning",
    ]
    steps = [("repairs", "--partition-range", "000001...000003")] + [
        (s, "--partition", "000004") for s in STAGES
    ]
    for stage, *partition in steps:
        done = subprocess.run(
            [*command, "--select", f"t/{stage}", *partition], capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
    assert expected().results[3].trained
    assert exported(ihc, "t").equals(expected().table())


def test_datasets_merge_into_a_users_own_project(ihc, home):
    @dg.asset(deps=[dg.AssetKey(["a", "cleaned"])])
    def forecast(): ...

    for name in "ab":
        ihc("init", name)
    ours = (dataset_definitions(home.config(name)) for name in "ab")
    merged = dg.Definitions.merge(dg.Definitions(assets=[forecast]), *ours)
    dg.Definitions.validate_loadable(merged)
    assert {sensor.name for sensor in merged.sensors} == {"a_inbox", "a_drift", "b_inbox", "b_drift"}
    with pytest.raises(InputError, match="absent"):
        dataset_definitions("absent.yaml")


def test_a_suite_flags_cells_restricts_candidates_and_checks_the_result(ihc, home, database):
    import great_expectations as gx

    gx.get_context(mode="ephemeral")
    suite = gx.ExpectationSuite(
        "s",
        expectations=[
            gx.expectations.ExpectColumnValuesToBeInSet(column="Size", value_set=["S (small)", "M"]),
            gx.expectations.ExpectColumnValuesToMatchRegex(column="zip", regex=r"^\d{5}$"),
            gx.expectations.ExpectColumnValuesToBeBetween(column="price", min_value=0),
        ],
    )
    frame = addresses().assign(
        size=["S (smal)"] * 100 + ["S (small)"] * 300, price=[f"{n}.5" for n in range(-1, 399)]
    )
    frame.loc[2, "zip"] = "1000"
    ihc(
        "clean",
        write("g.csv", frame),
        "--expectations",
        write("suite.json", json.dumps(suite.to_json_dict())),
    )
    cleaned = exported(ihc, "g")
    assert (set(cleaned["size"]), cleaned.zip[2], cleaned.price[0]) == ({"S (small)"}, "10001", "-1.5")
    story = ihc("explain", "g", "--row", 2, "--column", "zip").out
    assert "it fails expect_column_values_to_match_regex(zip)" in story
    with open_instance(home, database) as instance:
        check = instance.get_latest_asset_check_evaluation_record(
            dg.AssetCheckKey(dg.AssetKey(["g", "cleaned"]), "expectations")
        )
    assert not check.evaluation.passed
    assert check.evaluation.metadata["unmet"].value == 1


def test_models_alone_fills_its_partition_and_cleaned_alone_brings_the_table_up_to_date(materialize):
    materialize(1, 2, ["drift"])
    assert events(materialize(2, 2, ["models"]), "models")[2].metadata["carried_forward"].value
    metadata = events(materialize(1, 1, ["cleaned"]), "cleaned")[None].metadata
    assert metadata["dagster/row_count"].value == 1200 and DIRTY.order_id[1199] in metadata["preview"].value
    assert [column.name for column in metadata["dagster/column_schema"].schema.columns] == list(DIRTY)


def test_upstream_partitions_apply_in_their_order_whenever_they_come(home):
    days = {
        "1": customers(60),
        "2": customers(60)[:40].assign(plan="trial"),
        "3": customers(60)[:1].assign(id=""),
    }

    class Days(dg.IOManager):
        def handle_output(self, context, obj): ...

        def load_input(self, context):
            return days[context.asset_partition_key]

    @dg.asset(
        partitions_def=dg.StaticPartitionsDefinition(list(days)), io_manager_key="days", key_prefix="raw"
    )
    def people():
        return "unused"

    @dg.asset(ins={"table": dg.AssetIn(["a", "t", "cleaned"], metadata={"only": "trusted"})})
    def plans(table: pa.Table):
        return table["plan"].to_pylist()

    config = write("t.yaml", "key: id\nmode: upsert\nsamples: false")
    ours = dataset_definitions(config, upstream="raw/people", key_prefix="a")
    merged = dg.Definitions.merge(dg.Definitions([people, plans], resources={"days": Days()}), ours)
    job, instance = merged.resolve_implicit_global_asset_job_def(), dg.DagsterInstance.ephemeral()
    below = [dg.AssetKey(["a", "t", name]) for name in ("intake", "cleaned")] + [plans.key]
    for day in "213":
        job.execute_in_process(instance=instance, asset_selection=[people.key], partition_key=day)
        result = job.execute_in_process(instance=instance, asset_selection=below)
    assert result.output_for_node("plans") == ["trial"] * 40 + days["1"].plan[40:].tolist()
    assert "has no 'id'" in events(result, "intake")[None].metadata["what_came"].value
    assert "preview" not in events(result, "cleaned")[None].metadata
    assert [c.check_name for c in result.get_asset_check_evaluations() if not c.passed] == ["nothing_refused"]
