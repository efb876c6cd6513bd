"""What a delivery does to a table: to its columns, to its rows, and to their order.

Nothing here needs a database or stores anything, so the store and `Cleaner` share all of it. A delivery goes
through these steps:

1. `load_options.py` settles the mode, such as append or upsert, and the other load options.
2. `columns.py` gives each delivered column a position among the dataset's. If a column is lost and another is
   new, `renames.py` compares their values to tell whether it was renamed.
3. `rows.py` reads the delivery as chunks under the dataset's columns.
4. `matching.py` finds each row's earlier version, and the row that wins for each key. It reads keys through
   `keys.py`, and the version column and the deleted column through `bookkeeping.py`.
5. `patches.py` fills in the cells that a patch does not bring.
6. `diff.py` says which rows are stored as new versions, and which versions leave the table. Its `diff` runs
   steps 3 to 6, so start reading there. The caller stores the result.
7. `order.py` works out, whenever the table is read, which versions are in it and in which order.

An append needs no matching, and skips steps 4 to 6 unless it replaces an earlier delivery of the same name.

"Version" has two uses. A *row version* is a row as one delivery brought it, and row versions are numbered
from 0 as they arrive. The *version column* is a column of the user's, such as `updated_at`, that says which
of two rows is newer.
"""
