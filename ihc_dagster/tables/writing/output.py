"""Writing a table to a file: whole or not at all, and never over an input."""

import os
import secrets
import stat
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from fnmatch import fnmatch
from itertools import starmap
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.errors import InputError
from ihc_dagster.tables.input_table import CHUNK_ROWS
from ihc_dagster.tables.kinds import Kind
from ihc_dagster.tables.writing import formulas, restoring, writers

_EXTENSIONS = (".csv", ".tsv", ".jsonl", ".csv.gz", ".tsv.gz", ".jsonl.gz", ".parquet", ".xlsx")


def write_table(
    path: Path, header: Sequence[str], chunks: Iterable[pa.Table], protect: Sequence[Path] = ()
) -> list[str]:
    """Write the chunks under `header`, in the format that the extension of `path` names.

    Args:
        path: Replaced if it exists, but only once the new file is complete.
        header: The names to write, one for each column of the chunks, whose own names are ignored.
        chunks: Columns of text, or of numbers, which stay numbers in the formats that have them.
        protect: Files that must not be overwritten, under any name.

    Returns:
        What to tell the user.
    """
    check_output(path, protect)
    extension = _extension(path)
    batches = _batches(chunks, len(header))
    found = formulas.count_formulas(pa.array(header, pa.string()))

    def watched() -> Iterator[pa.RecordBatch]:
        nonlocal found
        for batch in batches:
            found += sum(map(formulas.count_formulas, batch.columns))
            yield batch

    with atomic_file(path) as draft:
        if extension == ".parquet":
            writers.write_parquet(draft, header, batches)
        elif extension == ".xlsx":
            writers.write_xlsx(draft, header, batches, str(path))
        else:
            write = writers.write_gzip if extension.endswith(".gz") else writers.write_plain
            if extension.startswith(".jsonl"):
                write(draft, writers.json_blocks(header, batches))
            else:
                delimiter = "\t" if extension.startswith(".tsv") else ","
                write(draft, writers.delimited_blocks(header, watched(), delimiter))
    warning = (
        f"{path}: {found:,} cells would run as formulas if this file were opened in a"
        f" spreadsheet program. Write .xlsx for that, where they stay text."
    )
    return [warning] if found and formulas.is_delimited(path) else []


def write_typed(
    path: Path,
    header: Sequence[str],
    read: Callable[[], Iterable[tuple[pa.Table, pa.Table]]],
    stated: Sequence[pa.Schema],
    seen: Sequence[set[Kind]],
) -> list[str]:
    """`write_table` for cells with their kinds, which come out typed if the format has types."""
    if formulas.is_delimited(path):
        return write_table(path, header, (cells for cells, _ in read()))
    if _extension(path) != ".parquet":
        return write_table(path, header, starmap(_paired, read()))
    schema, notes = restoring.settle_schema(writers.field_names(header), stated, seen, read())
    with atomic_file(path) as draft:
        writers.write_typed_parquet(draft, schema, (restoring.restored(*chunk, schema) for chunk in read()))
    return [f"{path}: {note}" for note in notes]


def _paired(cells: pa.Table, kinds: pa.Table) -> pa.Table:
    pairs = zip(cells.columns, kinds.columns, strict=True)
    return pa.table(
        [pc.make_struct(*pair, field_names=writers.WITH_KIND.names) for pair in pairs], cells.column_names
    )


def _matches(names: Sequence[str], pattern: Sequence[str]) -> bool:
    """As `glob` would have it. `Path.match` takes `**` for one folder."""
    if not pattern or not names:
        return not pattern and not names
    if pattern[0] == "**":
        return _matches(names, pattern[1:]) or _matches(names[1:], pattern if names[1:] else ())
    return fnmatch(names[0], pattern[0]) and _matches(names[1:], pattern[1:])


def check_output(path: Path, protect: Sequence[Path] = ()) -> None:
    """Refuse now what `write_table` would refuse, so that no work is done in vain."""
    _check_place(path)
    _extension(path)
    for folder in protect:
        inside = folder.is_dir() and path.resolve().is_relative_to(folder.resolve())
        if _extension(path) == ".parquet" and (
            inside or (not folder.exists() and _matches(path.absolute().parts, folder.absolute().parts))
        ):
            raise InputError(f"{path}: this would become a part of the input {folder}. Choose another place.")
    for other in protect:
        same = os.path.realpath(path) == os.path.realpath(other)
        with suppress(OSError):
            same = same or path.samefile(other)
        if same:
            raise InputError(f"{path}: writing here would overwrite the input {other}. Choose another name.")


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Give an empty draft to fill. It becomes `path` if the block ends well, and is removed if not.

    A file that is replaced keeps its permissions, and a symbolic link keeps pointing at the new content.
    """
    target = _check_place(path)
    draft = target.with_name(f".ihc-{secrets.token_hex(8)}.part")
    try:
        draft.touch(exist_ok=False)  # Unlike a temporary file, it gets the permissions that the umask gives.
        if target.exists():
            draft.chmod(stat.S_IMODE(target.stat().st_mode) | stat.S_IWUSR)
        yield draft
        with draft.open("rb+") as stream:
            os.fsync(stream.fileno())
        draft.replace(target)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        draft.unlink(missing_ok=True)


def _extension(path: Path) -> str:
    for extension in _EXTENSIONS:
        if path.name.lower().endswith(extension):
            return extension
    raise InputError(
        f"{path}: the name does not say which format to write. End it in {', '.join(_EXTENSIONS)}."
    )


def _check_place(path: Path) -> Path:
    """The file that `path` stands for, if one can be written there."""
    target = Path(os.path.realpath(path))
    try:
        if not target.parent.is_dir():
            raise InputError(f"{path}: the folder {target.parent} does not exist. Create it first.")
        exists = target.exists()
        if exists and not target.is_file():
            raise InputError(f"{path}: this is a folder or a device. Name a file to write.")
    except OSError as error:
        raise _unwritable(path, error) from None
    if not os.access(target.parent, os.W_OK | os.X_OK) or (exists and not os.access(target, os.W_OK)):
        raise InputError(f"{path}: you have no permission to write here. Choose another place.")
    return target


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"{path}: cannot be written ({error.strerror or error}). Free some space or choose another place."
    )


def _batches(chunks: Iterable[pa.Table], width: int) -> Iterator[pa.RecordBatch]:
    for chunk in chunks:
        if chunk.num_columns != width:
            raise ValueError(f"A chunk has {chunk.num_columns} columns, but the header has {width}.")
        yield from filter(len, chunk.to_batches(CHUNK_ROWS))
