"""The queries on the store's tables. Each module is named for its table in the schema `ihc`.

A table is written only by its own module, except that `catalog` empties them all of a dropped dataset. A
query that joins several tables is with its main one. `postgres/migrations/versions` defines the tables.

What came in:
    datasets.py        Datasets, with their columns and the settings of each generation (`generations`).
    sources.py         Stored deliveries. `source_record.py` has the class for one of them.
    blocks.py          The cells of every row version, as text.
    kinds.py           The type that each of those cells came with.
    removals.py        The versions that have left the table, or never entered it.
    batches.py         The ranges of versions that are cleaned together.
    notices.py         Deliveries that were refused, held or retracted.
    retracted.py       The rows of retracted deliveries.

How far sources have been read:
    feeds.py           The cursor of each polled table or query.
    polled.py          Digests of the polled rows.
    cursors.py         The cursor of each upstream asset.
    objects.py         The objects that an inbox in a bucket has dealt with.

What cleaning and people have done:
    stages.py          The batch ledger, with a row for each finished stage.
    spellings.py       The engine's forms of values, and the rows that have those values (`spelled`).
    verdicts.py        The engine's repairs and suggestions for single cells.
    meanings.py        People's decisions on values and words.
    decisions.py       People's decisions on single cells.
    rounds.py          Both kinds of decision together, by round and reviewer (the view `history`).

Caches:
    outputs.py         What each stage computed.
    keys.py            The key of every version.
    quarantined.py     The quarantine as of the last build of the marts.

The rest:
    copies.py          Whether the marts and the sink are behind the store.
    working_steps.py   The steps of Dagster runs that are at work.
    marts.py           The tables that dbt builds, in a schema for each dataset.
    catalog.py         All the tables of `ihc` at once.

In these tables a `row` is the number of a row version. Versions and columns count from 0, and sources and
batches from 1.
"""
