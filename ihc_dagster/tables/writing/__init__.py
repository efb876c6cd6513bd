"""Writing tables to files.

`output.py` is the entry, and calls the format's writer in `writers.py`. Texts get their types back by column
in `restoring.py`, or by cell in `cells.py`. `formulas.py` deals with text that a spreadsheet would run.
"""
