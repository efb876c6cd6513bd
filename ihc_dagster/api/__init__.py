"""The Python API.

`cleaner.py` cleans DataFrames in memory, with the help of `frames.py`, `history.py`, `ledger.py` and
`pickling.py`. `dataset.py` cleans them into the store, through `local_pipeline.py`.
"""
