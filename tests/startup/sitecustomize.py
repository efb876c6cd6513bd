"""Read by each Python process that a test starts.

Dagster's and dbt's processes spend a third of their start on looking for garbage among their imports.
"""

import atexit
import gc

gc.set_threshold(3_000_000, 20, 100)
atexit.register(gc.freeze)
