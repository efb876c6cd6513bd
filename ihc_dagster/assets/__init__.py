"""The Dagster assets of a dataset.

Each stage of a batch has a file here that describes its asset: the name, the dependencies and the metadata.
The work itself is in `engine/`. `pipeline.py` has the one op that materializes any selection of them, and
`run.py` the steps of that op.
"""
