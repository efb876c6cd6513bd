"""The cells of an .xlsx workbook, streamed from its XML.

calamine, which reads the other formats for us, will not do here. It hides number formats, and with them the
zeros of a postcode; it blanks error cells; and it allocates a sheet's whole rectangle, so that one stray cell
in the far corner ends the process.
"""

import posixpath
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from xml.parsers import expat

from ihc_dagster.errors import InputError
from ihc_dagster.tables import limits
from ihc_dagster.tables.header import RawRow
from ihc_dagster.tables.sheets import number_formats
from ihc_dagster.tables.sheets.number_formats import Formatter
from ihc_dagster.tables.sheets.sheet import SheetDetails
from ihc_dagster.tables.sheets.xlsx_handlers import (
    XML_TRUE,
    Attributes,
    SharedStringHandler,
    SheetHandler,
    local_name,
)

_FEED_BYTES = 1 << 17


class XlsxWorkbook:
    """A `Workbook` in the .xlsx format: a zip archive of XML files, which the standard calls *parts*.

    The workbook's part lists the sheets. Each sheet has a part, and two more hold the texts and the cell
    styles that all sheets share.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.sheets: dict[str, bool] = {}
        self._sheet_parts: dict[str, str] = {}
        self._details: dict[str, SheetDetails] = {}
        self._from_1904 = False
        self._recalculates_on_load = False
        with self._archive() as archive:
            unpacked_bytes = sum(entry.file_size for entry in archive.infolist())
        # zipfile reads no more than an entry declares, so the declared sizes can be trusted.
        limits.check_expansion(str(path), path.stat().st_size, unpacked_bytes, limits.MAX_DEFLATE_RATIO)
        with self._as_input_errors():
            root_links = self._relationships("").values()
            book_part = next(part for kind, part in root_links if kind == "officeDocument")
            links = self._relationships(book_part)
            self._part_by_kind = dict(links.values())
            self._read_workbook_part(book_part, links)

    def _read_workbook_part(self, book_part: str, links: dict[str, tuple[str, str]]) -> None:
        """Note the sheets, and the two settings that change how cells are read."""
        for tag, attributes in self._elements(book_part):
            if tag == "workbookPr" and attributes.get("date1904") in XML_TRUE:
                self._from_1904 = True
            elif tag == "calcPr" and attributes.get("fullCalcOnLoad") in XML_TRUE:
                self._recalculates_on_load = True
            elif tag == "sheet":
                link_id = next(value for key, value in attributes.items() if key.endswith(":id"))
                kind, part = links[link_id]
                if kind == "worksheet":
                    self._sheet_parts[attributes["name"]] = part
                    self.sheets[attributes["name"]] = attributes.get("state", "visible") == "visible"

    def rows(self, sheet: str) -> Iterator[RawRow]:
        with self._as_input_errors():
            handler = SheetHandler(
                f"{self.path}, sheet {sheet!r}", self._strings, self._formatters, self._recalculates_on_load
            )
            for _ in self._parse(self._sheet_parts[sheet], handler.start, handler.end, handler.add_text):
                yield from handler.rows
                handler.rows.clear()
            self._details[sheet] = handler.details

    def details(self, sheet: str) -> SheetDetails:
        return self._details[sheet]

    @cached_property
    def _strings(self) -> list[str]:
        """The shared texts, to which cells refer by number."""
        handler = SharedStringHandler(str(self.path))
        if part := self._part_by_kind.get("sharedStrings"):
            for _ in self._parse(part, handler.start, handler.end, handler.add_text):
                pass
        return handler.strings

    @cached_property
    def _formatters(self) -> list[Formatter]:
        """A formatter for each cell style, to which cells refer by number."""
        if "styles" not in self._part_by_kind:
            return []
        code_by_id = dict(number_formats.BUILT_IN_FORMATS)
        style_format_ids = []
        section = ""  # The tags `numFmt` and `xf` come in several sections, with other meanings.
        for tag, attributes in self._elements(self._part_by_kind["styles"]):
            if tag in ("numFmts", "cellStyleXfs", "cellXfs", "dxfs"):
                section = tag
            elif (section, tag) == ("numFmts", "numFmt"):
                code_by_id[int(attributes["numFmtId"])] = attributes.get("formatCode", "")
            elif (section, tag) == ("cellXfs", "xf"):
                style_format_ids.append(int(attributes.get("numFmtId", 0)))
        formatter_by_id = {
            format_id: number_formats.formatter(code_by_id.get(format_id, ""), from_1904=self._from_1904)
            for format_id in set(style_format_ids)
        }
        return [formatter_by_id[format_id] for format_id in style_format_ids]

    def _relationships(self, part: str) -> dict[str, tuple[str, str]]:
        """Return the kind and the path of each part that `part` refers to, by the link's id."""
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
        """Yield the name and the attributes of each opening tag in a part."""
        elements: list[tuple[str, Attributes]] = []
        for _ in self._parse(part, lambda tag, attributes: elements.append((local_name(tag), attributes))):
            yield from elements
            elements.clear()

    def _parse(
        self,
        part: str,
        start: Callable[[str, Attributes], None],
        end: Callable[[str], None] | None = None,
        text: Callable[[str], None] | None = None,
    ) -> Iterator[None]:
        """Feed a part to the handlers. Yield after each block, so that the caller can take their results."""
        parser = expat.ParserCreate()
        parser.buffer_text = True
        parser.StartElementHandler = start
        parser.EndElementHandler = end
        parser.CharacterDataHandler = text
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
        with self._as_input_errors(), zipfile.ZipFile(self.path) as archive:
            yield archive

    @contextmanager
    def _as_input_errors(self) -> Iterator[None]:
        """Turn whatever a damaged workbook makes the code raise into an `InputError`."""
        damage = (zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, OSError, RuntimeError)
        try:
            yield
        except InputError:
            raise
        except (*damage, LookupError, ValueError, ArithmeticError, StopIteration) as error:
            raise InputError(
                f"{self.path}: cannot be read as an Excel workbook ({error}). Save it again as .xlsx or CSV."
            ) from None


def _refuse_doctype(*_: object) -> None:
    raise ValueError("it declares XML entities")
