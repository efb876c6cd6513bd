"""`ihc spellings` lists the values that were merged, or may be."""

import json
from argparse import Namespace
from collections.abc import Sequence
from itertools import groupby

import pyarrow as pa

from ihc_dagster.cli.terminal import note, open_reader, print_table, printable
from ihc_dagster.service import Variant
from ihc_dagster.tables import write_table
from ihc_dagster.tables.writing.formulas import guard_formulas

ALIAS_COLUMNS = ("column", "value", "means", "cells", "kind", "reason")


def _outcome(variant: Variant) -> str:
    if variant.form is not None:
        return repr(variant.form) if variant.form else "missing"
    return "stays" if variant.suggestion is None else f"stays; perhaps {variant.suggestion!r}"


def _print_variants(columns: Sequence[str], variants: Sequence[Variant]) -> None:
    for column, of_column in groupby(variants, lambda variant: variant.column):
        print(printable(columns[column]))
        lines = (
            [f"  {variant.value!r}", _outcome(variant), f"{variant.cells:,}", variant.reason]
            for variant in of_column
        )
        print_table(["  value", "becomes", "cells", "because it"], lines)


def _alias_line(columns: Sequence[str], variant: Variant) -> dict[str, object]:
    return {
        "column": columns[variant.column],
        "value": variant.value,
        "means": variant.value if variant.form is None else variant.form,
        "cells": variant.cells,
        "kind": variant.kind,
        "reason": variant.reason,
    }


def list_spellings(arguments: Namespace) -> None:
    """Print the variants, or write them as an aliases file."""
    with open_reader(arguments.name) as reader:
        columns = reader.dataset.columns
        variants = reader.variants()
        inputs = reader.input_paths()

    if arguments.output:
        # A suggestion or a placeholder is left out of the file. Read back, its line would pin it as it is.
        settled = [variant for variant in variants if variant.form is not None or variant.kind == "decision"]
        lines = [_alias_line(columns, variant) for variant in settled]
        chunks = [guard_formulas(pa.Table.from_pylist(lines), arguments.output)] if lines else []
        write_table(arguments.output, ALIAS_COLUMNS, chunks, inputs)
        note(f"Wrote {len(settled):,} values to {arguments.output}. Edit `means`, and give it to --aliases.")

    if arguments.json:
        lines = [_alias_line(columns, variant) | {"suggestion": variant.suggestion} for variant in variants]
        print(json.dumps(lines))
    elif not arguments.output:
        _print_variants(columns, variants)
        if not variants:
            print("No value has another spelling.")
