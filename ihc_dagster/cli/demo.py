"""`ihc demo` cleans a made-up table, and scores the result against its truth."""

from argparse import Namespace
from pathlib import Path

import pyarrow as pa

from ihc_dagster.cli import results
from ihc_dagster.cli.clean import add_and_clean
from ihc_dagster.cli.outputs import Outputs
from ihc_dagster.cli.summary import describe
from ihc_dagster.cli.terminal import open_pipeline
from ihc_dagster.engine.windows import Window
from ihc_dagster.errors import InputError
from ihc_dagster.service import Delivery
from ihc_dagster.settings.config import Config
from ihc_dagster.settings.home import Home
from ihc_dagster.tables import ReadOptions, open_table, write_table
from ihc_dagster.trials import synthetic

NAME = "demo"
ROWS = 6000
BATCHES = 20
ERROR_RATE = 0.02
RULES = """\
zip -> city
city -> region
product -> brand, category
required category
"""


def _write_inputs(folder: Path) -> None:
    truth = synthetic.orders(ROWS)
    with_errors = synthetic.corrupt(truth, ERROR_RATE, list(truth.columns)[1:])
    dirty = synthetic.as_people_type(with_errors, ERROR_RATE)
    for name, frame in (("truth", truth), ("dirty", dirty)):
        write_table(
            folder / f"{name}.csv", list(frame.columns), [pa.Table.from_pandas(frame, preserve_index=False)]
        )
    (folder / "rules.txt").write_text(RULES)


def demo(_: Namespace) -> None:
    """Make the table, clean it, and write the results and the report into the home's folder `demo`."""
    folder = Home.from_environment().folder(NAME)
    _write_inputs(folder)
    print(f"Made {ROWS:,} orders with other spellings, placeholders, typos, swaps and blanks.")
    print("Partway, new shops open and one moves.", flush=True)

    delivery = Delivery.of_file(folder / "dirty.csv", ReadOptions())
    with open_pipeline(NAME) as pipeline:
        with pipeline.service.reading() as reader:
            flags = {} if reader.exists else {"rules": str(folder / "rules.txt"), "key": "order_id"}
            if any(source.digest != delivery.digest for source in reader.sources()):
                raise InputError(
                    f"This store has another dataset named {NAME}, or another version's. Set IHC_HOME"
                    f" to a new folder."
                )
        add_and_clean(pipeline, [delivery], Config(), flags, Window(batches=BATCHES))
        with pipeline.service.reading() as reader:
            table = reader.table()
            Outputs(folder / "cleaned.csv", folder / "repairs.csv").write(table)
            results.write_report(reader, folder / "report.html")
            print(f"\n{describe(reader.totals())}\n\nAgainst the true table:")
            results.print_figures(results.figures(reader, open_table(folder / "truth.csv")))
            first_repairs = table.repairs().slice(0, 1).to_pylist()

    print(f"\nThe dirty and the true table are in {folder} too.")
    for repair in first_repairs:
        print(f"Try `ihc explain {NAME} --row {repair['row']} --column {repair['column']}` or `ihc up`.")
    print(f"The report: {(folder / 'report.html').as_uri()}")
