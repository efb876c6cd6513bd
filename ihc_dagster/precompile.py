"""`python -m ihc_dagster.precompile`: compile the engine's kernels now, so that no real run waits for it."""

from ihc_dagster.api.cleaner import Cleaner
from ihc_dagster.trials import synthetic

RULES = """
zip -> city
required category
never t1.zip = t2.zip and t1.region < t2.region
"""


def warm_up() -> None:
    """Clean a small made-up table. That compiles or loads the kernels, and builds the word lists."""
    clean = synthetic.orders(900, shops=12, products=24)
    dirty = synthetic.as_people_type(synthetic.corrupt(clean, 0.03, list(clean.columns[1:])), 0.02)
    for model in ("robust", "paper"):
        cleaner = Cleaner(RULES, model=model)
        for start in range(0, len(dirty), 300):
            cleaner.clean(dirty[start : start + 300])


if __name__ == "__main__":
    warm_up()
