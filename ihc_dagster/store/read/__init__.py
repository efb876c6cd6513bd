"""Reads the cleaned table, and reports on a dataset. Nothing here changes the store.

table.py        Puts the cleaned table together from the stored versions and the ledgers.
frames.py       Loads that table as a DataFrame.
sink.py         Writes it to a table in a user's database.
quarantine.py   Finds the rows that should not be trusted yet.
cells.py        Finds a row by its key, and explains one cell.
totals.py       Counts a dataset's rows, repairs and decisions.
deliveries.py   Lists what became of each delivery.
alerts.py       Finds what should wake a person.
"""
