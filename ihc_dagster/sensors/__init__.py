"""The sensors that make a dataset clean itself.

- `inbox.py` takes in files and polled rows through `feeder.py`, and objects through `bucket.py`. It also
  sends the alerts in `alerts.py`.
- `drift.py` launches the run that cleans each new batch, with or without training.
- `follower.py` has the sensors for an upstream asset, for the marts and for the sink.
"""
