"""`ihc demo`."""

from argparse import Namespace

import pyarrow as pa

from ihc_dagster.cli import results as output
from ihc_dagster.cli.clean import add_and_clean
from ihc_dagster.cli.terminal import open_pipeline, print_table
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


def demo(_: Namespace) -> None:
    home = Home.from_environment()
    folder = home.folder(NAME)
    truth = synthetic.orders(ROWS)
    dirty = synthetic.corrupt(truth, ERROR_RATE, list(truth.columns)[1:])
    for name, frame in (
        ("truth", truth),
        ("dirty", synthetic.as_people_type(dirty, ERROR_RATE)),
    ):
        write_table(
            folder / f"{name}.csv", list(frame.columns), [pa.Table.from_pandas(frame, preserve_index=False)]
        )
    (folder / "rules.txt").write_text(RULES)
    print(f"Made {ROWS:,} orders with other spellings, placeholders, typos, swaps and blanks.")
    print("Partway, new shops open and one moves.")

    delivery = Delivery.of_file(folder / "dirty.csv", ReadOptions())
    given = {"rules": str(folder / "rules.txt"), "key": "order_id"}
    with open_pipeline(NAME) as pipeline:
        with pipeline.service.reading() as reader:
            settings = {} if reader.exists else given
            if any(source.digest != delivery.digest for source in reader.sources()):
                raise InputError(
                    f"This store has another dataset named {NAME}, or another version's. Set IHC_HOME"
                    f" to a new folder."
                )
        add_and_clean(pipeline, [delivery], Config(), settings, Window(batches=BATCHES))
        with pipeline.service.reading() as reader:
            dataset = reader.dataset
            paths = Namespace(output=folder / "cleaned.csv", repairs=folder / "repairs.csv")
            output.write_outputs(table := reader.table(), paths)
            output.write_report(reader, folder / "report.html")
            print(f"\n{output.describe(reader.totals())}\n")
            merges = sorted((v for v in reader.variants() if v.form), key=lambda v: v.cells)
            largest = {variant.column: variant for variant in merges}
            print(f"The largest merge of each column; `ihc spellings {NAME}` lists all {len(merges)}:")
            lines = (
                [dataset.columns[c], repr(v.value), repr(v.form), v.cells, v.reason]
                for c, v in sorted(largest.items())
            )
            print_table(["column", "value", "becomes", "cells", "because it"], lines)
            print()
            output.print_figures(output.figures(reader, open_table(folder / "truth.csv")))
            example = table.repairs().slice(0, 1).to_pylist()
    print(f"\nThe dirty, true and cleaned tables and the repairs are in {folder}")
    for repair in example:
        print(f"Try `ihc explain {NAME} --row {repair['row']} --column {repair['column']}` or `ihc up`.")
    print(f"The report: {(folder / 'report.html').as_uri()}")
