"""Writing a table to a file: whole or not at all, and never over an input."""

import os
import secrets
import stat
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from fnmatch import fnmatch
from itertools import starmap
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from ihc_dagster.errors import InputError
from ihc_dagster.tables.input_table import CHUNK_ROWS
from ihc_dagster.tables.kinds import CellKind
from ihc_dagster.tables.remote import Address, Location, check_writable, upload
from ihc_dagster.tables.writing import formulas, restoring, writers
from ihc_dagster.tables.writing.sheet_form import SheetForm

_EXTENSIONS = (".csv", ".tsv", ".jsonl", ".csv.gz", ".tsv.gz", ".jsonl.gz", ".parquet", ".xlsx")


def write_table(
    path: Location,
    header: Sequence[str],
    chunks: Iterable[pa.Table],
    protect: Sequence[Location] = (),
    form: SheetForm | None = None,
) -> list[str]:
    """Write the chunks under `header`, in the format that the extension of `path` names.

    Args:
        path: Replaced if it exists, but only once the new file is complete.
        header: The names to write, one for each column of the chunks, whose own names are ignored.
        chunks: Columns of text, or of numbers, which stay numbers in the formats that have them.
        protect: Files that must not be overwritten, under any name.
        form: The layout of a workbook that people fill in. Other formats have no use for it.

    Returns:
        What to tell the user.
    """
    check_output(path, protect)
    extension = _extension(path)
    batches = _record_batches(chunks, len(header))
    formula_count = formulas.count_formulas(pa.array(header, pa.string()))

    def counting_formulas() -> Iterator[pa.RecordBatch]:
        nonlocal formula_count
        for batch in batches:
            formula_count += sum(map(formulas.count_formulas, batch.columns))
            yield batch

    with atomic_file(path) as draft:
        if extension == ".parquet":
            writers.write_parquet(draft, header, batches)
        elif extension == ".xlsx":
            writers.write_xlsx(draft, header, batches, str(path), form)
        else:
            write = writers.write_gzip if extension.endswith(".gz") else writers.write_plain
            if extension.startswith(".jsonl"):
                write(draft, writers.json_blocks(header, batches))
            else:
                delimiter = "\t" if extension.startswith(".tsv") else ","
                write(draft, writers.delimited_blocks(header, counting_formulas(), delimiter))
    warning = (
        f"{path}: {formula_count:,} cells would run as formulas if this file were opened in a"
        f" spreadsheet program. Write .xlsx for that, where they stay text."
    )
    return [warning] if formula_count and formulas.is_delimited(path) else []


def write_typed(
    path: Location,
    header: Sequence[str],
    read: Callable[[], Iterable[tuple[pa.Table, pa.Table]]],
    stated_schemas: Sequence[pa.Schema],
    seen_kinds: Sequence[set[CellKind]],
) -> list[str]:
    """Write cells with their kinds, so that they come out typed if the format has types. See `write_table`.

    Args:
        read: Gives chunks of cells with their kinds. For Parquet, a first pass chooses the types.
        stated_schemas: The schemas of the deliveries that had one.
        seen_kinds: The kinds in each column.
    """
    if formulas.is_delimited(path):
        return write_table(path, header, (cells for cells, _ in read()))
    if _extension(path) != ".parquet":
        return write_table(path, header, starmap(_zip_with_kinds, read()))
    schema, notes = restoring.choose_schema(writers.field_names(header), stated_schemas, seen_kinds, read())
    with atomic_file(path) as draft:
        tables = (restoring.restore_types(cells, kinds, schema) for cells, kinds in read())
        writers.write_typed_parquet(draft, schema, tables)
    return [f"{path}: {note}" for note in notes]


def _zip_with_kinds(cells: pa.Table, kinds: pa.Table) -> pa.Table:
    """Make each cell a struct of its text and its kind, as the JSON and Excel writers take it."""
    pairs = zip(cells.columns, kinds.columns, strict=True)
    return pa.table(
        [
            pc.make_struct(texts, text_kinds, field_names=writers.WITH_KIND.names)
            for texts, text_kinds in pairs
        ],
        cells.column_names,
    )


def _matches_glob(names: Sequence[str], pattern: Sequence[str]) -> bool:
    """Match the parts of a path as `glob` would. `Path.match` takes `**` for exactly one folder."""
    if not pattern or not names:
        return not pattern and not names
    if pattern[0] == "**":
        return _matches_glob(names, pattern[1:]) or _matches_glob(names[1:], pattern if names[1:] else ())
    return fnmatch(names[0], pattern[0]) and _matches_glob(names[1:], pattern[1:])


def check_output(path: Location, protect: Sequence[Location] = ()) -> None:
    """Refuse now what `write_table` would refuse, so that no work is done in vain."""
    if isinstance(path, Address):
        _check_remote_output(path, [str(other) for other in protect if isinstance(other, Address)])
    else:
        _check_local_output(path, [other for other in protect if isinstance(other, Path)])


def _check_remote_output(address: Address, inputs: Sequence[str]) -> None:
    is_parquet = _extension(address) == ".parquet"
    for other in inputs:
        if str(address) == other:
            raise InputError(f"{address}: writing here would overwrite an input. Choose another name.")
        is_inside = str(address).startswith(f"{other.rstrip('/')}/")
        if is_parquet and (is_inside or _matches_glob(str(address).split("/"), other.split("/"))):
            raise InputError(
                f"{address}: this would become a part of the input {other}. Choose another place."
            )
    check_writable(address)


def _check_local_output(path: Path, protect: Sequence[Path]) -> None:
    _writable_target(path)
    if _extension(path) == ".parquet":
        for input_path in protect:
            if _would_be_part_of(path, input_path):
                raise InputError(
                    f"{path}: this would become a part of the input {input_path}. Choose another place."
                )
    for input_path in protect:
        is_same = os.path.realpath(path) == os.path.realpath(input_path)
        with suppress(OSError):
            is_same = is_same or path.samefile(input_path)  # A hard link.
        if is_same:
            raise InputError(
                f"{path}: writing here would overwrite the input {input_path}. Choose another name."
            )


def _would_be_part_of(path: Path, input_path: Path) -> bool:
    """Tell whether an input that is a folder or a glob pattern would take in a Parquet file at `path`."""
    if input_path.is_dir():
        return path.resolve().is_relative_to(input_path.resolve())
    return not input_path.exists() and _matches_glob(path.absolute().parts, input_path.absolute().parts)


@contextmanager
def atomic_file(path: Location) -> Iterator[Path]:
    """Give an empty draft to fill. It becomes `path` if the block ends well, and is removed if not.

    A file that is replaced keeps its permissions, and a symbolic link keeps pointing at the new content.
    """
    if isinstance(path, Address):
        with tempfile.NamedTemporaryFile(prefix="ihc-") as local:
            yield Path(local.name)
            upload(Path(local.name), path)
        return
    target = _writable_target(path)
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
        raise _write_error(path, error) from None
    finally:
        draft.unlink(missing_ok=True)


def _extension(path: Location) -> str:
    for extension in _EXTENSIONS:
        if path.name.lower().endswith(extension):
            return extension
    raise InputError(
        f"{path}: the name does not say which format to write. End it in {', '.join(_EXTENSIONS)}."
    )


def _writable_target(path: Path) -> Path:
    """Return the file that `path` stands for, through any links. Refuse it if it cannot be written."""
    target = Path(os.path.realpath(path))
    try:
        if not target.parent.is_dir():
            raise InputError(f"{path}: the folder {target.parent} does not exist. Create it first.")
        exists = target.exists()
        if exists and not target.is_file():
            raise InputError(f"{path}: this is a folder or a device. Name a file to write.")
    except OSError as error:
        raise _write_error(path, error) from None
    if not os.access(target.parent, os.W_OK | os.X_OK) or (exists and not os.access(target, os.W_OK)):
        raise InputError(f"{path}: you have no permission to write here. Choose another place.")
    return target


def _write_error(path: Path, error: OSError) -> InputError:
    return InputError(
        f"{path}: cannot be written ({error.strerror or error}). Free some space or choose another place."
    )


def _record_batches(chunks: Iterable[pa.Table], width: int) -> Iterator[pa.RecordBatch]:
    for chunk in chunks:
        if chunk.num_columns != width:
            raise ValueError(f"A chunk has {chunk.num_columns} columns, but the header has {width}.")
        yield from filter(len, chunk.to_batches(CHUNK_ROWS))
