"""`ihc spellings`."""

import json
from argparse import Namespace
from collections.abc import Sequence
from itertools import groupby

import pyarrow as pa

from ihc_dagster.cli.terminal import note, print_table, printable, reading
from ihc_dagster.service import Variant
from ihc_dagster.tables import write_table
from ihc_dagster.tables.writing.formulas import guarded

SHEET = ("column", "value", "means", "cells", "kind", "reason")


def _outcome(variant: Variant) -> str:
    if variant.form is not None:
        return repr(variant.form) if variant.form else "missing"
    return "stays" if variant.suggestion is None else f"stays; perhaps {variant.suggestion!r}"


def print_variants(columns: Sequence[str], found: Sequence[Variant]) -> None:
    for column, group in groupby(found, lambda variant: variant.column):
        print(printable(columns[column]))
        lines = ([f"  {v.value!r}", _outcome(v), f"{v.cells:,}", v.reason] for v in group)
        print_table(["  value", "becomes", "cells", "because it"], lines)


def listing(arguments: Namespace) -> None:
    with reading(arguments.name) as reader:
        found, inputs = reader.variants(), reader.input_paths()
    # A suggestion or a placeholder is left out of the sheet: read back, its line would pin it as it is.
    settled = [variant for variant in found if variant.form is not None or variant.kind == "decision"]

    def line(v: Variant) -> dict[str, object]:
        means = v.value if v.form is None else v.form
        return dict(
            zip(
                SHEET,
                (reader.dataset.columns[v.column], v.value, means, v.cells, v.kind, v.reason),
                strict=True,
            )
        )

    if arguments.output:
        lines = [guarded(pa.Table.from_pylist(list(map(line, settled))), arguments.output)] if settled else []
        write_table(arguments.output, SHEET, lines, inputs)
        note(f"Wrote {len(settled):,} values to {arguments.output}. Edit `means`, and give it to --aliases.")
    if arguments.json:
        print(json.dumps([line(variant) | {"suggestion": variant.suggestion} for variant in found]))
    elif not arguments.output:
        print_variants(reader.dataset.columns, found)
        if not found:
            print("No value has another spelling.")
