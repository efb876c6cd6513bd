"""Makes the changes that people ask for: decisions, and changes to a dataset's past.

review.py            Lists the review queue, and records decisions on cells, values and words.
retraction.py        Takes a source back, or puts a named delivery in its proper place.
erasure_plan.py      Finds the rows that a person wants erased.
erasure.py           Erases them, or drops a whole dataset.
dagster_log.py       Removes a dataset's values from Dagster's own tables.
rewrite.py           Stores and cleans the sources again with an edit, for retracting and erasing alike.
redelivery.py        Makes a stored source into a delivery again, for a rewrite.
saved_decisions.py   Keeps people's decisions through a rewrite.
"""
