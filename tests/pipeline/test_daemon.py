"""A dataset that cleans itself, on the real daemon."""

import signal

import httpx

from ihc_dagster import Cleaner
from ihc_dagster.service.locks import locked
from ihc_dagster.store.postgres.statements import sql
from tests.samples import PAGE_SECONDS, RULES, exported, orders, wait_for, write

DIRTY = orders(3000)[0]


def test_dropped_files_are_cleaned_in_order_and_models_materializes_only_on_drift(
    ihc, home, server, database, up, webhook
):
    ihc("init", "broken")
    home.config("broken").write_text("threshold: [")
    up.start()
    ihc("init", "t")  # While it runs.
    home.config("t").write_text(
        f"settle_seconds: 0.2\nalerts: {{webhook_env: CHAT}}\nrules: {write('rules.txt', RULES).absolute()}"
    )
    files, cleaner = [DIRTY[:1500], DIRTY[1500:1600], DIRTY[1800:]], Cleaner(RULES)
    assert [bool(cleaner.clean(rows).trained) for rows in files] == [True, False, True]
    with locked(database, "ihc_t"):  # The marts wait, so they are not built three times over.
        for number, rows in enumerate(files, 1):
            write(home.inbox("t") / f"{number}.csv", rows)
            wait_for(lambda number=number: number in up.partitions("repairs"))
    assert up.partitions("models") == [1, 3]
    assert exported(ihc, "t").equals(cleaner.table().reset_index(drop=True))

    pages, _, token = up.review_address.partition("?token=")
    overview = httpx.get(up.review_address, follow_redirects=True, trust_env=False, timeout=PAGE_SECONDS)
    assert overview.status_code == 200
    nodes = up.ask("{ assetNodes { metadataEntries { ... on UrlMetadataEntry { url } } } }")["assetNodes"]
    links = [entry["url"] for node in nodes for entry in node["metadataEntries"] if entry]
    assert f"{pages}cells?dataset=t" in links and token not in str(links)

    def rows_in_the_mart():
        with database.reading() as connection:
            built = sql(connection, "SELECT to_regclass('ihc_t.cleaned_table')").scalar()
            return built and sql(connection, "SELECT count(*) FROM ihc_t.cleaned_table").scalar()

    wait_for(lambda: rows_in_the_mart() == 2800)

    def build_is_recorded():  # Or the sensor would build for ever after an erasure.
        with database.reading() as connection:
            return sql(
                connection, "SELECT count(*) FROM ihc.copies WHERE copy = 'marts' AND NOT failed"
            ).scalar()

    wait_for(build_is_recorded)
    assert not up.failures()

    with server.connect() as connection:  # No sensor ticks without the store, so `ihc up` itself must speak.
        name = database.url.database
        sql(connection, f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
        sql(
            connection,
            "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = :name",
            name=name,
        )
        wait_for(lambda: any("No rows are taken in" in text for text in webhook), 60)
        sql(connection, f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
    assert up.stop(signal.SIGINT) == 0
