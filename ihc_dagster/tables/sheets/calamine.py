"""The cells of an .xls, .xlsb or .ods workbook, through calamine."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ihc_dagster.errors import InputError
from ihc_dagster.tables import limits
from ihc_dagster.tables.header import RawRow
from ihc_dagster.tables.kinds import TYPED_TEXT, CellKind, typed_text
from ihc_dagster.tables.sheets.number_formats import general
from ihc_dagster.tables.sheets.sheet import CellRange, SheetDetails


class CalamineReader:
    """A `Workbook` for the formats other than .xlsx. It holds a whole sheet in memory."""

    def __init__(self, path: Path) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        self.path = path
        if zipfile.is_zipfile(path) and path.suffix.lower() in (".xlsb", ".ods"):
            with self._as_input_errors(), zipfile.ZipFile(path) as archive:
                unpacked_bytes = sum(entry.file_size for entry in archive.infolist())
            limits.check_expansion(str(path), path.stat().st_size, unpacked_bytes, limits.MAX_DEFLATE_RATIO)
        with self._as_input_errors(), path.open("rb") as stream:
            self._book = CalamineWorkbook.from_filelike(stream)
        self.sheets = {
            sheet.name: sheet.visible == SheetVisibleEnum.Visible
            for sheet in self._book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
        }

    def rows(self, sheet: str) -> Iterator[RawRow]:
        with self._as_input_errors():
            rows = self._book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
        for number, values in enumerate(rows, 1):
            row = RawRow(number, number + 1, [_cell_text(value) or None for value in values])
            del row.cells[row.extent :]
            if row.cells:
                yield row

    def details(self, sheet: str) -> SheetDetails:
        with self._as_input_errors():
            merged = self._book.get_sheet_by_name(sheet).merged_cell_ranges
        if merged is None:
            return SheetDetails(unsupported="merged cells or number formats")
        # calamine counts from 0.
        return SheetDetails(
            [CellRange(top + 1, left + 1, bottom + 1, right + 1) for (top, left), (bottom, right) in merged]
        )

    @contextmanager
    def _as_input_errors(self) -> Iterator[None]:
        from python_calamine import CalamineError

        try:
            yield
        except (CalamineError, OSError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{self.path}: cannot be read as an Excel workbook ({error}). "
                "Save it again as .xlsx or CSV, without a password."
            ) from None


def _cell_text(value: object) -> str:
    """Write a value as the reader of .xlsx would under the format General."""
    if isinstance(value, bool):
        return TYPED_TEXT[CellKind.BOOLEAN](str(value).upper())
    return general(repr(value)) if isinstance(value, float) else typed_text(value)
