"""Lays a workbook out as a form that people fill in."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ihc_dagster.tables import limits


class SheetForm(NamedTuple):
    """How a sheet is laid out. Columns are given by their positions.

    Attributes:
        widths: Each column's width, in characters.
        choices: The options of each column that has a drop-down list.
        text_columns: Whatever is typed into these stays text, as `007` must.
        group_columns: A line is drawn above each row that differs from the one before in any of these.
    """

    widths: Sequence[int]
    choices: Mapping[int, Sequence[str]]
    text_columns: Sequence[int]
    group_columns: Sequence[int]

    def apply(self, book: Any, sheet: Any) -> None:
        """Set up an empty sheet of xlsxwriter. All of it reaches down to rows that people may add."""
        from xlsxwriter.utility import xl_col_to_name

        last_row = limits.EXCEL_ROWS - 1
        last_column = len(self.widths) - 1
        sheet.freeze_panes(1, 0)
        sheet.autofilter(0, 0, last_row, last_column)
        as_text = book.add_format({"num_format": "@"})
        for column, width in enumerate(self.widths):
            sheet.set_column(column, column, width, as_text if column in self.text_columns else None)
        for column, options in self.choices.items():
            sheet.data_validation(1, column, last_row, column, {"validate": "list", "source": list(options)})

        heading = {"type": "no_blanks", "format": book.add_format({"bold": True, "bg_color": "#E2E6EE"})}
        sheet.conditional_format(0, 0, 0, last_column, heading)
        letters = map(xl_col_to_name, self.group_columns)
        is_same_group = ",".join(f"EXACT(${letter}2,${letter}1)" for letter in letters)
        rule = {
            "type": "formula",
            "criteria": f"=NOT(AND({is_same_group}))",
            "format": book.add_format({"top": 1}),
        }
        sheet.conditional_format(1, 0, last_row, last_column, rule)
