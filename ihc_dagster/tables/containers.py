"""Finding a table's bytes: in a file, a compressed file or a zip archive, or in the parts of a folder."""

import bz2
import glob
import gzip
import lzma
import re
import stat
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path, PurePath
from typing import IO, Any

import pyarrow as pa

from ihc_dagster.errors import InputError
from ihc_dagster.tables import limits
from ihc_dagster.tables.remote import Address, Location

COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz", ".zst", ".zstd", ".zip")
# For each compression: a pattern for its first bytes, and the function that opens a stream of it.
_OPENERS: dict[str, tuple[bytes, Callable[[IO[bytes]], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", lambda raw: pa.CompressedInputStream(raw, "zstd")),
}
_HIDDEN_ENTRY = re.compile(r"(^|/)(\.[^/.]|__MACOSX/)")
_README_OR_LICENCE = re.compile(r"(?i)(^|/)(readme|licen[cs]e)[^/]*$")
_ENCRYPTED_FLAG = 1
_DAMAGE_ERRORS = (
    EOFError,
    OSError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    RuntimeError,
    pa.ArrowException,
)


def check_file(path: Path) -> int:
    """Return the size of `path` in bytes. Refuse anything but a regular file that can be read."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: this is a folder. Name a file in it.")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: this is a pipe or a device. Save its content to a file first.")
        path.open("rb").close()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror}). Check the path and its permissions."
        ) from None
    return status.st_size


def parts_of(path: Path) -> list[Path]:
    """List the Parquet parts of a folder or a glob pattern, with part 2 before part 10. A file has none."""
    try:
        if path.is_dir():
            candidates = [entry for entry in path.rglob("*") if not _is_hidden(entry.relative_to(path))]
        elif not path.exists():
            candidates = list(map(Path, glob.glob(str(path), recursive=True)))
        else:
            return []
        parts = [part for part in candidates if part.is_file() and _is_parquet(part)]
    except OSError as error:
        raise InputError(
            f"{error.filename}: cannot be read ({error.strerror}). Check the path and its permissions."
        ) from None
    return sorted(parts, key=_with_padded_numbers)


def _is_hidden(relative: Path) -> bool:
    """Tell whether a path goes through a name such as `_temporary` or `.crc`. `_day=1` is a partition."""
    return any(name[0] in "._" and "=" not in name for name in relative.parts)


def _with_padded_numbers(path: Path) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path))


def _is_parquet(path: Path) -> bool:
    if path.suffix:
        return path.suffix.lower() in (".parquet", ".pq")
    with path.open("rb") as stream:  # Hive and Athena give their parts no extension.
        return stream.read(4) == b"PAR1"


def _uncompressed_name(path: Path) -> PurePath:
    return PurePath(path.stem if path.suffix.lower() in COMPRESSED_SUFFIXES else path.name)


def table_name(path: Location) -> str:
    """Return the name of the table at a path: `orders` for orders.csv.gz and for orders/*.parquet."""
    if isinstance(path, Address):
        path = Path("/", str(path).partition("://")[2])
    while "*" in path.name and not path.exists():
        path = path.absolute().parent
    return _uncompressed_name(path).stem


def inner_name(path: Path) -> PurePath:
    """Return the name of what a compressed file or a zip archive holds, whose extension tells its format."""
    if path.suffix.lower() != ".zip":
        return _uncompressed_name(path)
    try:
        with zipfile.ZipFile(path) as archive:
            return PurePath(_table_entry(path, archive).filename)
    except _DAMAGE_ERRORS as error:
        raise _damage_error(path, "zip", error) from None


def unpack(path: Path, block_bytes: int) -> Iterator[bytes]:
    """Yield the file's content in blocks, decompressed.

    The first bytes tell the compression. Only zip goes by the extension, since workbooks are zip files too.
    """
    compression = None
    try:
        with ExitStack() as stack:
            stream: Any = stack.enter_context(path.open("rb"))
            file_bytes = path.stat().st_size
            if path.suffix.lower() == ".zip":
                compression = "zip"
                archive = stack.enter_context(zipfile.ZipFile(stream))
                stream = stack.enter_context(archive.open(_table_entry(path, archive)))
            elif compression := _detect_compression(stream.peek(10)):
                _, open_stream = _OPENERS[compression]
                stream = stack.enter_context(open_stream(stream))
            unpacked_bytes = 0
            while data := stream.read(block_bytes):
                unpacked_bytes += len(data)
                if compression:
                    limits.check_expansion(str(path), file_bytes, unpacked_bytes, limits.MAX_DEFLATE_RATIO)
                yield data
    except _DAMAGE_ERRORS as error:
        if compression:
            raise _damage_error(path, compression, error) from None
        raise InputError(f"{path}: cannot be read ({error}). Check that it is still there.") from None


def _detect_compression(first_bytes: bytes) -> str | None:
    for name, (signature, _) in _OPENERS.items():
        if re.match(signature, first_bytes):
            return name
    return None


def _table_entry(path: Path, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    """Return the archive's one table. Hidden files, a readme and a licence may lie beside it."""
    files = [
        entry
        for entry in archive.infolist()
        if not entry.is_dir() and not _HIDDEN_ENTRY.search(entry.filename)
    ]
    tables = [entry for entry in files if not _README_OR_LICENCE.search(entry.filename)] or files
    if len(tables) != 1:
        names = ", ".join(repr(entry.filename) for entry in tables[:5]) or "nothing"
        raise InputError(f"{path}: the archive must hold one table, and holds {names}. Unpack it.")
    if tables[0].flag_bits & _ENCRYPTED_FLAG:
        raise InputError(f"{path}: the archive has a password. Unpack it.")
    return tables[0]


def _damage_error(path: Path, compression: str, error: Exception) -> InputError:
    return InputError(f"{path}: the {compression} data is damaged or cut short ({error}). Copy it again.")
