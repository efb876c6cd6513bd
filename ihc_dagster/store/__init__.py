"""The store keeps datasets in PostgreSQL. Only `ihc_dagster.service` imports it.

The service opens the transactions and takes the locks. A function here works on the connection that it is
given, and its docstring names any lock that the caller must hold. Imports point down this list, and packages
on one line do not import each other:

    edit/                   Changes that people ask for: decisions, retracting, erasing and dropping.
    run/, read/             Cleaning batches with the engine; reading the cleaned table and reports on it.
    ingest/, checkpoint/    Storing deliveries and cutting batches; loading and saving the engine's state.
    records/                One module for each table. All SQL on the schema `ihc` is here.
    postgres/               The connection, the locks' statements, the migrations and the embedded server.

A file's rows take this way. Names in brackets are tables of the schema `ihc`.

1. `DatasetService.ingest` takes the intake lock and calls `ingest.intake.ingest_delivery`. That skips a file
   that was stored before, and fits the file's columns to the dataset's [datasets, generations].
2. `ingest.applying.apply_delivery` compares the rows with any that they may replace. Each new or changed row
   is stored as a version with the next free number [blocks], with its cells' types [kinds] and its key
   [keys]. Versions that are replaced or deleted are listed [removals], and so is the file itself [sources].
3. `ingest.windows` cuts the new versions into batches [batches]. Steps 1 to 3 are one transaction.
4. A Dagster run (`assets/run.py`, started by a sensor or by `launch.py`) has `run.cleaning.BatchCleaner` take
   each batch through the engine's stages. Each stage commits a row of the ledger of stages [stages], and
   caches its output [outputs]. The last stage appends the forms of values [spellings, spelled] and the
   repairs of single cells [verdicts]. People's decisions come later [decisions, meanings].
5. The cleaned table itself is not stored. `read.table.CleanedTable` reads the versions that have not been
   removed, and lays the forms, repairs and decisions over them. Exports and the sink come from there, and dbt
   builds the marts from the same tables.
"""
