"""The cleaning method, on integer codes, with no Dagster, SQL or files.

Start with `loop.py`, which runs the stages of a batch, and `state.py`, which holds what they work on.
`robust/__init__.py` then follows a cell from suspicion to repair.
"""
