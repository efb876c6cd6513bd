"""The cells of an .xls, .xlsb or .ods workbook, through calamine."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ihc_dagster.errors import InputError
from ihc_dagster.tables import limits
from ihc_dagster.tables.header import Row
from ihc_dagster.tables.kinds import TYPED, Kind, typed_text
from ihc_dagster.tables.sheets.number_formats import general
from ihc_dagster.tables.sheets.sheet import Traits


class CalamineBook:
    """Each sheet is held in memory."""

    def __init__(self, path: Path) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        self.path = path
        if zipfile.is_zipfile(path) and path.suffix.lower() in (".xlsb", ".ods"):
            with self._explained(), zipfile.ZipFile(path) as archive:
                unpacked = sum(entry.file_size for entry in archive.infolist())
            limits.check_expansion(str(path), path.stat().st_size, unpacked, limits.MAX_DEFLATE_RATIO)
        with self._explained(), path.open("rb") as stream:
            self._book = CalamineWorkbook.from_filelike(stream)
        self.sheets = {
            sheet.name: sheet.visible == SheetVisibleEnum.Visible
            for sheet in self._book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
        }

    def rows(self, sheet: str) -> Iterator[Row]:
        with self._explained():
            rows = self._book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
        for number, values in enumerate(rows, 1):
            row = Row(number, number + 1, [_cell(value) or None for value in values])
            del row.cells[row.reach :]
            if row.cells:
                yield row

    def traits(self, sheet: str) -> Traits:
        with self._explained():
            merged = self._book.get_sheet_by_name(sheet).merged_cell_ranges
        ranges = [(top + 1, left + 1, bottom + 1, right + 1) for (top, left), (bottom, right) in merged or ()]
        return Traits(ranges, unseen="merged cells or number formats" * (merged is None))

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from python_calamine import CalamineError

        try:
            yield
        except (CalamineError, OSError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{self.path}: cannot be read as an Excel workbook ({error}). "
                "Save it again as .xlsx or CSV, without a password."
            ) from None


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return TYPED[Kind.BOOLEAN](str(value).upper())
    return general(repr(value)) if isinstance(value, float) else typed_text(value)
