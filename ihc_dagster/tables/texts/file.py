"""Text files, compressed or not and in any encoding, as blocks of whole UTF-8 lines."""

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
_BYTE_ORDER_MARKS = (  # UTF-32 first: its little-endian mark starts with that of UTF-16.
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)


@dataclass(frozen=True)
class TextFile:
    """A text file whose encoding is settled.

    Attributes:
        notes: What to tell the user about a guessed encoding.
        has_lines: If false, it may be one endless line, and blocks are cut between any two characters.
    """

    path: Path
    encoding: str
    notes: tuple[str, ...] = ()
    has_lines: bool = True

    def blocks(self) -> Iterator[bytes]:
        """Yield the text as UTF-8 without its byte-order mark, cut only at line ends."""
        line = 1
        unfinished = b""  # The start of a line that goes on in the next block.
        try:
            for data in _read_as_utf8(self.path, self.encoding):
                data = unfinished + data
                cut = _after_last_line_end(data) if self.has_lines else len(data)
                block, unfinished = data[:cut], data[cut:]
                nul_offset = data.find(b"\0")
                if nul_offset >= 0:
                    raise nul_character(f"{self.path}, line {line + count_lines(data[:nul_offset])}")
                line += count_lines(block)
                if len(unfinished) > limits.MAX_ROW_BYTES:
                    raise limits.row_too_long(f"{self.path}, line {line}")
                if block:
                    yield block
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):  # Count the lines up to the bad byte too.
                unfinished += error.object[: error.start].decode(self.encoding, "replace").encode()
            reason = f"the text is not valid {self.encoding}. Correct the line, or pass the right --encoding."
            raise _bad_encoding(self.path, line + count_lines(unfinished), reason) from None
        if unfinished:
            yield unfinished


class _EncodingError(InputError):
    """A file is not valid in its encoding. `line` is the first line that shows it."""

    line: int


def _bad_encoding(path: Path, line: int, reason: str) -> _EncodingError:
    error = _EncodingError(f"{path}, line {line}: {reason}")
    error.line = line
    return error


def open_text(path: Path, encoding: str | None, *, has_lines: bool = True) -> TextFile:
    """Settle the encoding by reading the file once, so that a bad byte is refused before any row is used."""
    start = next(unpack(path, BLOCK_BYTES), b"")
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1\x15")):
        raise InputError(
            f"{path}: this is a workbook, a zip archive or a Parquet file, not text. "
            "Unpack it, or give it its proper extension (.xlsx, .xls, .zip, .parquet)."
        )
    marked_encoding = next((name for bom, name in _BYTE_ORDER_MARKS if start.startswith(bom)), None)
    known_encoding = marked_encoding or _codec_name(encoding, start) or _unmarked_utf16(start)
    try:
        return _verified(TextFile(path, known_encoding or "utf-8", has_lines=has_lines))
    except _EncodingError as error:
        if known_encoding:
            raise
        line = error.line
    return _verified(_open_in_code_page(path, line))


def read_text(path: Path) -> str:
    """Read a small text file, such as a rules file, in whatever encoding. Every line end becomes `\\n`."""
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
    """Count the line ends, whether they are LF, CRLF or CR."""
    line_feeds = data.count(b"\n")
    if b"\r" not in data:
        return line_feeds
    return line_feeds + data.count(b"\r") - data.count(b"\r\n")


def _after_last_line_end(data: bytes) -> int:
    """Return the offset after the last line end. A final CR does not count: it may be half of a CRLF."""
    return max(data.rfind(b"\n"), data.rfind(b"\r", 0, -1)) + 1


def _verified(file: TextFile) -> TextFile:
    """Read the whole file, so that it raises now if it ever would."""
    for _ in file.blocks():
        pass
    return file


def _read_as_utf8(path: Path, encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)()
    for index, data in enumerate(unpack(path, BLOCK_BYTES)):
        text = decoder.decode(data)
        if encoding == "utf-8" and data.isascii():
            yield data
        else:
            yield (text if index else text.removeprefix("\ufeff")).encode()
    yield decoder.decode(b"", final=True).encode()


def _codec_name(encoding: str | None, start: bytes) -> str | None:
    """Return Python's name for the encoding that the user gave. `start` is the file's first block."""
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
    """Detect UTF-16 without a byte-order mark, by the zero that ASCII leaves in every second byte."""
    even = start[0:4096:2]
    odd = start[1:4096:2]
    for high_bytes, low_bytes, name in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high_bytes.count(0) > max(len(high_bytes) // 3, 10 * low_bytes.count(0), 1):
            return name
    return None


def _open_in_code_page(path: Path, line: int) -> TextFile:
    """Guess the code page of a file that stops being UTF-8 at `line`, or refuse the file."""
    sample, first_bad_line = _sample_non_ascii(path)
    if codepages.is_partly_utf8(sample):
        raise _bad_encoding(
            path,
            line,
            "the file is UTF-8 elsewhere but not here, so it mixes encodings or is cut "
            "short. Correct the line, or name one encoding for the whole file with --encoding.",
        )
    if page := codepages.guess_code_page(sample):
        word = codepages.foreign_word(first_bad_line).decode(page, "ignore")
        note = f"{path} was read as {page}, which gives {word!r} in line {line}. If wrong, pass --encoding."
        return TextFile(path, page, (note,))
    raise _bad_encoding(
        path,
        line,
        "the text is not UTF-8, and its encoding is unclear: it reads "
        f"{codepages.show_decodings(first_bad_line)}. Name the right one with --encoding.",
    )


def _sample_non_ascii(path: Path) -> tuple[bytes, bytes]:
    """Return a sample of the lines that are not ASCII, and the first that is not UTF-8. The sample has it."""
    sample = bytearray()
    first_bad_line = b""
    # Latin-1 has a character for every byte, so encoding the text again gives the file's own bytes.
    for block in TextFile(path, "latin-1").blocks():
        lines = [] if block.isascii() else block.decode().encode("latin-1").splitlines()
        for line in lines:
            if not first_bad_line and not codepages.decodes(line, "utf-8"):
                first_bad_line = line
                sample += line + b"\n"
            elif len(sample) < _SAMPLE_BYTES and not line.isascii():
                sample += line + b"\n"
        if first_bad_line and len(sample) >= _SAMPLE_BYTES:
            break
    return bytes(sample), first_bad_line
