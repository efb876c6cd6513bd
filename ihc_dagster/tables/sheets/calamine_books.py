"""The cells of a workbook in Excel's format from before 2007, through calamine."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ihc_dagster.errors import InputError
from ihc_dagster.tables.header import Row
from ihc_dagster.tables.sheets.number_formats import general
from ihc_dagster.tables.values import to_text


class XlsWorkbook:
    """Held in memory: the format is not compressed, and ends at 65,536 rows of 256 columns."""

    def __init__(self, path: Path) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        self.path = path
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

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from python_calamine import CalamineError

        try:
            yield
        except (CalamineError, OSError) as error:
            raise InputError(
                f"{self.path}: cannot be read as an Excel workbook ({error}). "
                "Save it again as .xlsx or CSV, without a password."
            ) from None


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    return general(repr(value)) if isinstance(value, float) else to_text(value)
