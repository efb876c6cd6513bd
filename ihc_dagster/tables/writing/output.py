"""Writing a table to a file: whole or not at all, and never over an input."""

import os
import secrets
import stat
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import pyarrow as pa

from ihc_dagster.errors import InputError
from ihc_dagster.tables.source import CHUNK_ROWS
from ihc_dagster.tables.writing import writers

_EXTENSIONS = (".csv", ".tsv", ".jsonl", ".csv.gz", ".tsv.gz", ".jsonl.gz", ".parquet", ".xlsx")


def write_table(
    path: Path, header: Sequence[str], chunks: Iterable[pa.Table], protect: Sequence[Path] = ()
) -> None:
    """Write the chunks under `header`, in the format that the extension of `path` names.

    Args:
        path: Replaced if it exists, but only once the new file is complete.
        header: The names to write, one for each column of the chunks, whose own names are ignored.
        chunks: Columns of text, or of numbers, which stay numbers in the formats that have them.
        protect: Files that must not be overwritten, under any name.
    """
    check_output(path, protect)
    extension = _extension(path)
    batches = _batches(chunks, len(header))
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
                write(draft, writers.delimited_blocks(header, batches, delimiter))


def check_output(path: Path, protect: Sequence[Path] = ()) -> None:
    """Refuse now what `write_table` would refuse, so that no work is done in vain."""
    _check_place(path)
    _extension(path)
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
