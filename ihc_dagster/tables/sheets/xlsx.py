"""The cells of an .xlsx workbook, streamed from its XML.

calamine, which reads the other formats for us, will not do here. It hides number formats, and with them the
zeros of a postcode; it blanks error cells; and it allocates a sheet's whole rectangle, so that one stray cell
in the far corner ends the process.
"""

import datetime as dt
import posixpath
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property, reduce
from pathlib import Path
from xml.parsers import expat

from ihc_dagster.errors import InputError
from ihc_dagster.tables import limits
from ihc_dagster.tables.header import Row
from ihc_dagster.tables.kinds import TYPED, Kind, typed_text
from ihc_dagster.tables.sheets import number_formats
from ihc_dagster.tables.sheets.number_formats import Formatter
from ihc_dagster.tables.sheets.sheet import Traits

_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_FEED_BYTES = 1 << 17

Attributes = dict[str, str]


class XlsxWorkbook:
    def __init__(self, path: Path) -> None:
        self.path = path
        with self._archive() as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
        # zipfile reads no more than an entry declares, so the declared sizes can be trusted.
        limits.check_expansion(str(path), path.stat().st_size, unpacked, limits.MAX_DEFLATE_RATIO)
        with self._explained():
            book = next(part for kind, part in self._links("").values() if kind == "officeDocument")
            links = self._links(book)
            self._parts = dict(links.values())
            self._from_1904 = self._uncalculated = False
            self._traits: dict[str, Traits] = {}
            self._sheet_parts: dict[str, str] = {}
            self.sheets: dict[str, bool] = {}
            for tag, attributes in self._elements(book):
                if tag == "workbookPr" and attributes.get("date1904") in ("1", "true"):
                    self._from_1904 = True
                elif tag == "calcPr" and attributes.get("fullCalcOnLoad") in ("1", "true"):
                    self._uncalculated = True
                elif tag == "sheet":
                    kind, part = links[next(v for key, v in attributes.items() if key.endswith(":id"))]
                    if kind == "worksheet":
                        self._sheet_parts[attributes["name"]] = part
                        self.sheets[attributes["name"]] = attributes.get("state", "visible") == "visible"

    def rows(self, sheet: str) -> Iterator[Row]:
        with self._explained():
            reader = _SheetReader(
                f"{self.path}, sheet {sheet!r}", self._strings, self._formatters, self._uncalculated
            )
            for _ in self._parse(self._sheet_parts[sheet], reader.start, reader.end, reader.add):
                yield from reader.rows
                reader.rows.clear()
            self._traits[sheet] = reader.traits

    def traits(self, sheet: str) -> Traits:
        return self._traits[sheet]

    @cached_property
    def _strings(self) -> list[str]:
        reader = _StringReader(str(self.path))
        if part := self._parts.get("sharedStrings"):
            for _ in self._parse(part, reader.start, reader.end, reader.add):
                pass
        return reader.strings

    @cached_property
    def _formatters(self) -> list[Formatter]:
        """One for each cell style."""
        codes, used, section = dict(number_formats.BUILT_IN), [], ""
        for tag, attributes in self._elements(self._parts["styles"]) if "styles" in self._parts else ():
            if tag in ("numFmts", "cellStyleXfs", "cellXfs", "dxfs"):
                section = tag
            elif (section, tag) == ("numFmts", "numFmt"):
                codes[int(attributes["numFmtId"])] = attributes.get("formatCode", "")
            elif (section, tag) == ("cellXfs", "xf"):
                used.append(int(attributes.get("numFmtId", 0)))
        made = {n: number_formats.formatter(codes.get(n, ""), from_1904=self._from_1904) for n in set(used)}
        return [made[number] for number in used]

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        """The kind and the path of each part that `part` refers to, by id."""
        folder, name = posixpath.split(part)
        return {
            link["Id"]: (
                posixpath.basename(link["Type"]),
                posixpath.normpath(posixpath.join(folder, link["Target"])).lstrip("/"),
            )
            for tag, link in self._elements(posixpath.join(folder, "_rels", f"{name}.rels"))
            if tag == "Relationship"
        }

    def _elements(self, part: str) -> Iterator[tuple[str, Attributes]]:
        found: list[tuple[str, Attributes]] = []
        for _ in self._parse(part, lambda tag, attributes: found.append((_local(tag), attributes))):
            yield from found
            found.clear()

    def _parse(
        self,
        part: str,
        start: Callable[[str, Attributes], None],
        end: Callable[[str], None] | None = None,
        text: Callable[[str], None] | None = None,
    ) -> Iterator[None]:
        """Feed a part to the handlers, pausing after each block."""
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, text
        parser.StartDoctypeDeclHandler = _refuse_doctype
        with self._archive() as archive, archive.open(part) as stream:
            while data := stream.read(_FEED_BYTES):
                parser.Parse(data)
                if stream.tell() - parser.CurrentByteIndex > limits.MAX_CELL_BYTES:
                    raise ValueError("an XML tag does not end")
                yield
            parser.Parse(b"", True)
            yield

    @contextmanager
    def _archive(self) -> Iterator[zipfile.ZipFile]:
        with self._explained(), zipfile.ZipFile(self.path) as archive:
            yield archive

    @contextmanager
    def _explained(self) -> Iterator[None]:
        damage = (zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, OSError, RuntimeError)
        try:
            yield
        except InputError:
            raise
        except (*damage, LookupError, ValueError, ArithmeticError, StopIteration) as error:
            raise InputError(
                f"{self.path}: cannot be read as an Excel workbook ({error}). Save it again as .xlsx or CSV."
            ) from None


class _TextReader:
    """Gathers the text of one cell, which may come in several runs."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.text: str | None = None
        self.listening = False
        self.phonetic = False  # Japanese text carries its pronunciation, which is not part of the value.

    def place(self) -> str:
        return self.name

    def listen(self) -> None:
        if not self.phonetic:
            self.text, self.listening = self.text or "", True

    def add(self, data: str) -> None:
        if self.listening:
            self.text = (self.text or "") + data
            if len(self.text) > limits.MAX_CELL_CHARACTERS:
                raise limits.cell_too_long(self.place())


class _StringReader(_TextReader):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.strings: list[str] = []

    def start(self, tag: str, _: Attributes) -> None:
        tag = _local(tag)
        if tag == "t":
            self.listen()
        elif tag == "rPh":
            self.phonetic = True

    def end(self, tag: str) -> None:
        self.listening = False
        if _local(tag) == "si":
            self.strings.append(_unescape(self.text or ""))
            self.text, self.phonetic = None, False


class _SheetReader(_TextReader):
    def __init__(
        self, name: str, strings: list[str], formatters: list[Formatter], uncalculated: bool
    ) -> None:
        super().__init__(name)
        self.strings, self.formatters = strings, formatters
        self.rows: list[Row] = []
        self.cells: list[str | None] = []
        self.row = self.column = self.size = 0
        self.hidden = False
        self.attributes: Attributes = {}
        self.formula: str | None = None
        self.uncalculated, self.traits = uncalculated, Traits()
        self.sharing: str | None = None
        self.shared: dict[str, tuple[str, int, int]] = {}

    def place(self) -> str:
        return f"{self.name}, row {self.row}, column {self.column}"

    def start(self, tag: str, attributes: Attributes) -> None:
        tag = _local(tag)
        if tag == "c":
            address = attributes.get("r")
            self.column = _column_number(address.rstrip("0123456789")) if address else self.column + 1
            self.attributes, self.text, self.formula, self.phonetic = attributes, None, None, False
        elif tag in ("v", "t"):
            self.listen()
        elif tag == "f":
            self.listen()
            self.sharing = attributes.get("si")
        elif tag == "row":
            self.row, self.column, self.size, self.cells = int(attributes.get("r", self.row + 1)), 0, 0, []
            self.hidden = attributes.get("hidden") in ("1", "true")
        elif tag == "rPh":
            self.phonetic = True
        elif tag == "mergeCell":
            first, _, last = attributes["ref"].partition(":")
            self.traits.merged.append((*_position(first), *_position(last or first)))

    def end(self, tag: str) -> None:
        self.listening = False
        tag = _local(tag)
        if tag == "c" and (value := self._value()) is not None:
            self.size += len(value)
            if self.size > limits.MAX_ROW_BYTES:
                raise limits.row_too_long(self.place())
            if self.column > limits.MAX_COLUMNS:
                raise InputError(
                    f"{self.place()}: there is a value beyond the limit of {limits.MAX_COLUMNS} columns. "
                    "Delete it, or keep only the columns to be cleaned."
                )
            self.cells += [None] * (self.column - len(self.cells))
            self.cells[self.column - 1] = value
        elif tag == "f":
            self.formula, self.text = self.text, None
            if self.formula and self.sharing is not None:
                self.shared[self.sharing] = self.formula, self.row, self.column
        elif tag == "row" and self.cells:
            self.rows.append(Row(self.row, self.row + 1, self.cells))
            self.traits.hidden += self.hidden

    def _formula(self) -> str:
        """A shared one is written once, and moves its references along with each cell that uses it."""
        self.traits.formulas += 1
        if self.formula or self.sharing not in self.shared:
            return f"={self.formula}"
        from openpyxl.formula.tokenizer import TokenizerError  # type: ignore[import-untyped]
        from openpyxl.formula.translate import Translator, TranslatorError  # type: ignore[import-untyped]

        formula, row, column = self.shared[self.sharing]
        try:
            moved = Translator(f"={formula}", "A1").translate_formula(
                row_delta=self.row - row, col_delta=self.column - column
            )
        except (TokenizerError, TranslatorError) as error:
            raise ValueError(f"the formula in row {self.row}: {error}") from None
        return str(moved)

    def _value(self) -> str | None:
        kind, text = self.attributes.get("t", "n"), self.text
        if kind == "inlineStr" and text is not None:
            return _unescape(text)
        # A formula that no spreadsheet program has worked out yet is kept. Libraries write 0 or
        # nothing for it.
        unknown = (
            text is None
            or (not text and kind != "str")
            or (text == "0" and kind == "n" and self.uncalculated)
        )
        if self.formula is not None and unknown:
            return self._formula()
        if not text:
            return None
        if kind == "s":
            return self.strings[int(text)] or None
        if kind == "n":
            style = int(self.attributes.get("s", 0))
            return (self.formatters[style] if style < len(self.formatters) else number_formats.general)(text)
        if kind == "b":
            return TYPED[Kind.BOOLEAN]("TRUE" if text in ("1", "true") else "FALSE")
        if kind == "d" and text[4:5] == "-":
            return typed_text(dt.datetime.fromisoformat(text).replace(tzinfo=None))
        return _unescape(text)


def _local(tag: str) -> str:
    return tag.rpartition(":")[2] if ":" in tag else tag


def _position(address: str) -> tuple[int, int]:
    letters = address.rstrip("0123456789")
    return int(address[len(letters) :]), _column_number(letters)


@cache
def _column_number(letters: str) -> int:
    if not re.fullmatch("[A-Z]{1,3}", letters):
        raise ValueError(f"{letters[:10]!r} is not a column")
    return reduce(lambda number, letter: 26 * number + ord(letter) - ord("A") + 1, letters, 0)


def _unescape(text: str) -> str:
    """Excel spells the characters that XML cannot hold as `_x000D_`."""
    if "_x" not in text:
        return text
    units = _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text)
    return units.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "surrogatepass")


def _refuse_doctype(*_: object) -> None:
    raise ValueError("it declares XML entities")
