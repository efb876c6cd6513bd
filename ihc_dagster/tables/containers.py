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

PACKED = (".gz", ".bz2", ".xz", ".zst", ".zstd", ".zip")
_OPENERS: dict[str, tuple[bytes, Callable[[IO[bytes]], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", lambda raw: pa.CompressedInputStream(raw, "zstd")),
}
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, pa.ArrowException)


def check_file(path: Path) -> int:
    """The size of `path`, which must be a regular file that can be read."""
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
    """The Parquet parts that a folder or a pattern stands for, with part 2 before part 10."""
    try:
        if path.is_dir():
            found = [
                p
                for p in path.rglob("*")
                if not any(n[0] in "._" for n in p.relative_to(path).parts if "=" not in n)
            ]
        elif not path.exists():
            found = list(map(Path, glob.glob(str(path), recursive=True)))
        else:
            return []
        parts = [part for part in found if part.is_file() and _is_parquet(part)]
    except OSError as error:
        raise InputError(
            f"{error.filename}: cannot be read ({error.strerror}). Check the path and its permissions."
        ) from None
    return sorted(parts, key=lambda part: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(part)))


def _is_parquet(path: Path) -> bool:
    if path.suffix:
        return path.suffix.lower() in (".parquet", ".pq")
    with path.open("rb") as stream:  # Hive and Athena give their parts no extension.
        return stream.read(4) == b"PAR1"


def _bare_name(path: Path) -> PurePath:
    return PurePath(path.stem if path.suffix.lower() in PACKED else path.name)


def table_name(path: Path) -> str:
    """`orders`, for orders.csv.gz and for orders/*.parquet."""
    while "*" in path.name and not path.exists():
        path = path.absolute().parent
    return _bare_name(path).stem


def inner_name(path: Path) -> PurePath:
    """The name that tells the format of what the file holds."""
    if path.suffix.lower() != ".zip":
        return _bare_name(path)
    try:
        with zipfile.ZipFile(path) as archive:
            return PurePath(_member(path, archive).filename)
    except _DAMAGE as error:
        raise _damaged(path, "zip", error) from None


def unpack(path: Path, step: int) -> Iterator[bytes]:
    """The content in steps. Except for zip, which workbooks are too, the first bytes tell the packing."""
    packing = None
    try:
        with ExitStack() as stack:
            stream: Any = stack.enter_context(path.open("rb"))
            start, size, unpacked = stream.peek(10), path.stat().st_size, 0
            if path.suffix.lower() == ".zip":
                packing = "zip"
                archive = stack.enter_context(zipfile.ZipFile(stream))
                stream = stack.enter_context(archive.open(_member(path, archive)))
            elif packing := next((n for n, (mark, _) in _OPENERS.items() if re.match(mark, start)), None):
                stream = stack.enter_context(_OPENERS[packing][1](stream))
            while data := stream.read(step):
                unpacked += len(data)
                if packing:
                    limits.check_expansion(str(path), size, unpacked, limits.MAX_DEFLATE_RATIO)
                yield data
    except _DAMAGE as error:
        if packing:
            raise _damaged(path, packing, error) from None
        raise InputError(f"{path}: cannot be read ({error}). Check that it is still there.") from None


def _member(path: Path, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    files = [
        entry
        for entry in archive.infolist()
        if not entry.is_dir() and not re.search(r"(^|/)(\.[^/.]|__MACOSX/)", entry.filename)
    ]
    tables = [e for e in files if not re.search(r"(?i)(^|/)(readme|licen[cs]e)[^/]*$", e.filename)] or files
    if len(tables) != 1:
        names = ", ".join(repr(entry.filename) for entry in tables[:5]) or "nothing"
        raise InputError(f"{path}: the archive must hold one table, and holds {names}. Unpack it.")
    if tables[0].flag_bits & 1:
        raise InputError(f"{path}: the archive has a password. Unpack it.")
    return tables[0]


def _damaged(path: Path, packing: str, error: Exception) -> InputError:
    return InputError(f"{path}: the {packing} data is damaged or cut short ({error}). Copy it again.")
