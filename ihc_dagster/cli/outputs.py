"""Writes the files that `-o` and `--repairs` name."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from ihc_dagster.cli.terminal import note, progress
from ihc_dagster.errors import InputError
from ihc_dagster.service import CleanedTable
from ihc_dagster.tables import check_output, write_table, write_typed
from ihc_dagster.tables.remote import Location
from ihc_dagster.tables.writing.formulas import is_delimited
from ihc_dagster.wording import count

LONG_EXPORT = 500_000


class Outputs(NamedTuple):
    """Where the cleaned table and the list of repairs go, if anywhere. `as_text` drops the cells' types."""

    table: Location | None
    repairs: Location | None
    as_text: bool = False

    def check(self, inputs: Sequence[Location]) -> None:
        """Refuse, before any work, a file that cannot be written or that would replace an input."""
        paths = [path for path in (self.table, self.repairs) if path]
        if len({path.resolve() if isinstance(path, Path) else path for path in paths}) < len(paths):
            raise InputError(f"-o and --repairs both name {paths[0]}. Give each a file of its own.")
        for path in paths:
            check_output(path, inputs)

    def write(self, table: CleanedTable) -> None:
        """Write the files, and name each one."""
        messages = []
        if self.table:
            if self.as_text or is_delimited(self.table) or not table.kinds:
                messages += write_table(self.table, table.header, _with_progress(table))
            else:
                kinds = table.kinds
                messages += write_typed(self.table, table.header, table.with_kinds, kinds.schemas, kinds.seen)
            messages.append(f"Wrote {count(len(table), 'row')} to {self.table}.")
        if self.repairs:
            repairs = table.repairs()
            messages += write_table(self.repairs, repairs.column_names, [repairs])
            messages.append(f"Wrote {count(len(repairs), 'changed cell')} to {self.repairs}.")
        for message in messages:
            note(message)


def _with_progress(table: CleanedTable) -> Iterator[pa.Table]:
    written = 0
    with progress("Wrote", len(table), "rows", fewest=LONG_EXPORT) as show:
        for piece in table.cleaned():
            yield piece
            written += len(piece)
            show(written)
