"""The handlers that expat calls for the XML of an .xlsx workbook, and that turn it into rows of text."""

import datetime as dt
import re
from functools import cache, reduce

from ihc_dagster.errors import InputError
from ihc_dagster.tables import limits
from ihc_dagster.tables.header import RawRow
from ihc_dagster.tables.kinds import TYPED_TEXT, CellKind, typed_text
from ihc_dagster.tables.sheets import number_formats
from ihc_dagster.tables.sheets.number_formats import Formatter
from ihc_dagster.tables.sheets.sheet import CellRange, SheetDetails

_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")

XML_TRUE = ("1", "true")

Attributes = dict[str, str]


class _TextHandler:
    """The base of the XML handlers. It gathers the text of one cell, which may come in several runs."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.text: str | None = None
        self.collecting = False
        self.phonetic = False  # Japanese text carries its pronunciation, which is not part of the value.

    def location(self) -> str:
        return self.name

    def start_collecting(self) -> None:
        if not self.phonetic:
            self.text = self.text or ""
            self.collecting = True

    def add_text(self, data: str) -> None:
        if self.collecting:
            self.text = (self.text or "") + data
            if len(self.text) > limits.MAX_CELL_CHARACTERS:
                raise limits.cell_too_long(self.location())


class SharedStringHandler(_TextHandler):
    """XML handlers for the shared texts. Each is an `si`, with its runs in `t` elements."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.strings: list[str] = []

    def start(self, tag: str, _: Attributes) -> None:
        tag = local_name(tag)
        if tag == "t":
            self.start_collecting()
        elif tag == "rPh":
            self.phonetic = True

    def end(self, tag: str) -> None:
        self.collecting = False
        if local_name(tag) == "si":
            self.strings.append(_unescape(self.text or ""))
            self.text = None
            self.phonetic = False


class SheetHandler(_TextHandler):
    """XML handlers for a sheet. Finished rows gather in `rows`, from where the caller takes them.

    A `row` holds cells, such as `<c r="B2" t="n" s="3"><f>A2*2</f><v>84</v></c>`: `r` is the address, `t` the
    type, `s` the style, `f` a formula and `v` the stored value.
    """

    def __init__(
        self, name: str, strings: list[str], formatters: list[Formatter], recalculates_on_load: bool
    ) -> None:
        super().__init__(name)
        self.strings = strings
        self.formatters = formatters
        self.recalculates_on_load = recalculates_on_load
        self.rows: list[RawRow] = []
        self.details = SheetDetails()
        # By its index: a shared formula's text, and the row and the column for which that is written.
        self.shared_formulas: dict[str, tuple[str, int, int]] = {}

        # The current row.
        self.row = 0
        self.cells: list[str | None] = []
        self.row_size = 0
        self.hidden = False

        # The current cell.
        self.column = 0
        self.attributes: Attributes = {}
        self.formula: str | None = None
        self.shared_index: str | None = None

    def location(self) -> str:
        return f"{self.name}, row {self.row}, column {self.column}"

    def start(self, tag: str, attributes: Attributes) -> None:
        tag = local_name(tag)
        if tag == "c":
            address = attributes.get("r")
            self.column = _column_number(address.rstrip("0123456789")) if address else self.column + 1
            self.attributes = attributes
            self.text = None
            self.formula = None
            self.phonetic = False
        elif tag in ("v", "t"):
            self.start_collecting()
        elif tag == "f":
            self.start_collecting()
            self.shared_index = attributes.get("si")
        elif tag == "row":
            self.row = int(attributes.get("r", self.row + 1))
            self.column = 0
            self.row_size = 0
            self.cells = []
            self.hidden = attributes.get("hidden") in XML_TRUE
        elif tag == "rPh":
            self.phonetic = True
        elif tag == "mergeCell":
            first, _, last = attributes["ref"].partition(":")
            top, left = _row_and_column(first)
            bottom, right = _row_and_column(last or first)
            self.details.merged.append(CellRange(top, left, bottom, right))

    def end(self, tag: str) -> None:
        self.collecting = False
        tag = local_name(tag)
        if tag == "c":
            value = self._cell_value()
            if value is None:
                return
            self.row_size += len(value)
            if self.row_size > limits.MAX_ROW_BYTES:
                raise limits.row_too_long(self.location())
            if self.column > limits.MAX_COLUMNS:
                raise InputError(
                    f"{self.location()}: there is a value beyond the limit of {limits.MAX_COLUMNS} columns. "
                    "Delete it, or keep only the columns to be cleaned."
                )
            self.cells += [None] * (self.column - len(self.cells))
            self.cells[self.column - 1] = value
        elif tag == "f":
            self.formula = self.text
            self.text = None
            if self.formula and self.shared_index is not None:
                self.shared_formulas[self.shared_index] = self.formula, self.row, self.column
        elif tag == "row" and self.cells:
            self.rows.append(RawRow(self.row, self.row + 1, self.cells))
            self.details.hidden_rows += self.hidden

    def _formula_text(self) -> str:
        """Return the current cell's formula, and count it.

        A shared formula is written only once. Its references move along with each cell that uses it.
        """
        self.details.uncalculated += 1
        if self.formula or self.shared_index not in self.shared_formulas:
            return f"={self.formula}"
        from openpyxl.formula.tokenizer import TokenizerError  # type: ignore[import-untyped]
        from openpyxl.formula.translate import Translator, TranslatorError  # type: ignore[import-untyped]

        formula, row, column = self.shared_formulas[self.shared_index]
        try:
            moved = Translator(f"={formula}", "A1").translate_formula(
                row_delta=self.row - row, col_delta=self.column - column
            )
        except (TokenizerError, TranslatorError) as error:
            raise ValueError(f"the formula in row {self.row}: {error}") from None
        return str(moved)

    def _cell_value(self) -> str | None:
        """Return the current cell as text, or None if it is empty."""
        cell_type = self.attributes.get("t", "n")
        text = self.text
        if cell_type == "inlineStr" and text is not None:
            return _unescape(text)
        if self.formula is not None and self._lacks_result(cell_type):
            return self._formula_text()
        if not text:
            return None
        if cell_type == "s":
            return self.strings[int(text)] or None
        if cell_type == "n":
            style = int(self.attributes.get("s", 0))
            format_number = self.formatters[style] if style < len(self.formatters) else number_formats.general
            return format_number(text)
        if cell_type == "b":
            return TYPED_TEXT[CellKind.BOOLEAN]("TRUE" if text in XML_TRUE else "FALSE")
        if cell_type == "d" and text[4:5] == "-":  # An ISO date, and not a bare time.
            return typed_text(dt.datetime.fromisoformat(text).replace(tzinfo=None))
        return _unescape(text)

    def _lacks_result(self, cell_type: str) -> bool:
        """Tell whether no spreadsheet program has computed the formula yet. Libraries write 0 or nothing."""
        if self.text is None:
            return True
        if not self.text:
            return cell_type != "str"  # The empty text is a real result.
        return self.text == "0" and cell_type == "n" and self.recalculates_on_load


def local_name(tag: str) -> str:
    """Return a tag without its namespace prefix."""
    return tag.rpartition(":")[2] if ":" in tag else tag


def _row_and_column(address: str) -> tuple[int, int]:
    letters = address.rstrip("0123456789")
    return int(address[len(letters) :]), _column_number(letters)


@cache
def _column_number(letters: str) -> int:
    """Return 1 for the column A, and 27 for AA."""
    if not re.fullmatch("[A-Z]{1,3}", letters):
        raise ValueError(f"{letters[:10]!r} is not a column")
    return reduce(lambda number, letter: 26 * number + ord(letter) - ord("A") + 1, letters, 0)


def _unescape(text: str) -> str:
    """Restore the characters that XML cannot hold, which Excel writes like `_x000D_`."""
    if "_x" not in text:
        return text
    code_units = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text)
    # The round trip joins the two halves of a character beyond U+FFFF.
    return code_units.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "surrogatepass")
