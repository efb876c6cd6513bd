"""Text files, packed or not and in any encoding, as blocks of whole UTF-8 lines."""

import codecs
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

from ihc_dagster.errors import InputError
from ihc_dagster.tables import limits
from ihc_dagster.tables.containers import check_file, unpack
from ihc_dagster.tables.input_table import nul_character
from ihc_dagster.tables.texts import codepages

BLOCK_BYTES = 4 * limits.MIB
_SAMPLE_BYTES = 65_536
_MARKS = (  # UTF-32 first: its little-endian mark starts with that of UTF-16.
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)


@dataclass(frozen=True)
class TextFile:
    path: Path
    encoding: str
    notes: tuple[str, ...] = ()
    lined: bool = True
    """If not, it may be one endless line, and blocks are cut between any two characters."""

    def blocks(self) -> Iterator[bytes]:
        """The text as UTF-8 without its byte-order mark, cut only at line ends."""
        line, rest = 1, b""
        try:
            for data in _recode(self.path, self.encoding):
                data = rest + data
                # A final CR may be half of a CRLF.
                cut = max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1 if self.lined else len(data)
                block, rest = data[:cut], data[cut:]
                if (at := data.find(b"\0")) >= 0:
                    raise nul_character(f"{self.path}, line {line + count_lines(data[:at])}")
                line += count_lines(block)
                if len(rest) > limits.MAX_ROW_BYTES:
                    raise limits.row_too_long(f"{self.path}, line {line}")
                if block:
                    yield block
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                rest += error.object[: error.start].decode(self.encoding, "replace").encode()
            reason = f"the text is not valid {self.encoding}. Correct the line, or pass the right --encoding."
            raise _bad_encoding(self.path, line + count_lines(rest), reason) from None
        if rest:
            yield rest


class _EncodingError(InputError):
    line: int


def _bad_encoding(path: Path, line: int, reason: str) -> _EncodingError:
    error = _EncodingError(f"{path}, line {line}: {reason}")
    error.line = line
    return error


def open_text(path: Path, encoding: str | None, *, lined: bool = True) -> TextFile:
    """Settle the encoding by reading the file once, so that a bad byte is refused before any row is used."""
    start = next(unpack(path, BLOCK_BYTES), b"")
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1\x15")):
        raise InputError(
            f"{path}: this is a workbook, a zip archive or a Parquet file, not text. "
            "Unpack it, or give it its proper extension (.xlsx, .xls, .zip, .parquet)."
        )
    marked = next((name for mark, name in _MARKS if start.startswith(mark)), None)
    known = marked or _codec(encoding, start) or _unmarked_utf16(start)
    try:
        return _verified(TextFile(path, known or "utf-8", lined=lined))
    except _EncodingError as error:
        if known:
            raise
        line = error.line
    return _verified(_in_code_page(path, line))


def read_text(path: Path) -> str:
    """A small text file such as a rules file, in whatever encoding, with every line end as `\\n`."""
    check_file(path)
    if any(size > limits.MAX_TEXT_FILE_BYTES for size in accumulate(map(len, unpack(path, BLOCK_BYTES)))):
        raise InputError(
            f"{path}: is larger than {limits.MAX_TEXT_FILE_BYTES // limits.MIB} MiB, which is the limit for "
            "a file of this kind. Check that it is the right file."
        )
    try:
        text = b"".join(open_text(path, None).blocks()).decode()
    except _EncodingError as error:  # Its advice is about --encoding, which applies to tables only.
        raise InputError(f"{path}, line {error.line}: the encoding is unclear. Save it as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def count_lines(data: bytes) -> int:
    """The number of line ends, of any of the three kinds."""
    feeds = data.count(b"\n")
    return feeds + data.count(b"\r") - data.count(b"\r\n") if b"\r" in data else feeds


def _verified(file: TextFile) -> TextFile:
    for _ in file.blocks():
        pass
    return file


def _recode(path: Path, encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    for index, data in enumerate(unpack(path, BLOCK_BYTES)):
        text = decoder.decode(data)
        if encoding == "utf-8" and data.isascii():
            yield data
        else:
            yield (text if index else text.removeprefix("\ufeff")).encode()
    yield decoder.decode(b"", final=True).encode()


def _codec(encoding: str | None, start: bytes) -> str | None:
    if encoding is None:
        return None
    try:
        "a".encode(encoding)  # Unlike a look-up, this also rejects codecs such as base64.
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding {encoding}: there is no such encoding. Use a name like utf-8, cp1252 or shift_jis."
        ) from None
    name = codecs.lookup(encoding).name
    if name == "utf-16":  # Python's decoder insists on the mark, which this file lacks.
        return _unmarked_utf16(start) or "utf-16-le"
    return name


def _unmarked_utf16(start: bytes) -> str | None:
    """Delimiters, digits and Latin letters leave a zero in every second byte."""
    even, odd = start[0:4096:2], start[1:4096:2]
    for high, low, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > max(len(high) // 3, 10 * low.count(0), 1):
            return name
    return None


def _in_code_page(path: Path, line: int) -> TextFile:
    """A file that stops being UTF-8 at `line`, with the code page that it must be in."""
    sample, culprit = bytearray(), None
    for block in TextFile(path, "latin-1").blocks():
        for text in () if block.isascii() else block.decode().encode("latin-1").splitlines():
            if culprit is None and not codepages.decodes(text, "utf-8"):
                culprit = text
                sample += text + b"\n"
            elif len(sample) < _SAMPLE_BYTES and not text.isascii():
                sample += text + b"\n"
        if culprit is not None and len(sample) >= _SAMPLE_BYTES:
            break
    if codepages.is_partly_utf8(bytes(sample)):
        raise _bad_encoding(
            path,
            line,
            "the file is UTF-8 elsewhere but not here, so it mixes encodings or is cut "
            "short. Correct the line, or name one encoding for the whole file with --encoding.",
        )
    if page := codepages.guess(bytes(sample)):
        word = codepages.foreign_word(culprit or b"").decode(page, "ignore")
        note = f"{path} was read as {page}, which gives {word!r} in line {line}. If wrong, pass --encoding."
        return TextFile(path, page, (note,))
    raise _bad_encoding(
        path,
        line,
        "the text is not UTF-8, and its encoding is unclear: it reads "
        f"{codepages.readings(culprit or b'')}. Name the right one with --encoding.",
    )
