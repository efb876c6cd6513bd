"""Cleans a stored dataset's batches with the engine. Whatever writes here needs the dataset's cleaning lock.

cleaning.py       Runs the stages in order, and commits each one.
turn_input.py     Reads the rows of a batch, or the decisions of a round, for the first stage.
turn_results.py   Appends a turn's forms and repairs to the ledgers, after the last stage.
summaries.py      Makes the summary that each stage reports.
replay.py         Begins and publishes a new generation.
cluster.py        Says which Dask cluster a dataset uses, and clears its workers.
dask_runner.py    Sends the columns' tasks to those workers.
dask_worker.py    Runs them there, on a replica of the state.
"""
