"""Sizes past which input is refused. They sit well above real use and bound the memory a file can claim."""

from ihc_dagster.errors import InputError

MIB = 1 << 20

MAX_COLUMNS = 500
MAX_CELL_CHARACTERS = 1_000_000
MAX_CELL_BYTES = 4 * MAX_CELL_CHARACTERS  # UTF-8 takes up to four bytes a character.
MAX_ROW_BYTES = 32 * MIB
MAX_TEXT_FILE_BYTES = 4 * MIB

# A compressed file may always expand to FREE_EXPANSION_BYTES; beyond that, to a multiple of its own size.
FREE_EXPANSION_BYTES = 256 * MIB
MAX_DEFLATE_RATIO = 200
MAX_PARQUET_RATIO = 2_000  # Dictionaries and run lengths shrink honest tables much further than gzip does.

EXCEL_ROWS = 1_048_576
EXCEL_COLUMNS = 16_384
EXCEL_CELL_CHARACTERS = 32_767


def check_columns(location: str, count: int) -> None:
    """Refuse a table of too many columns. Here and below, the message starts with `location`."""
    if count > MAX_COLUMNS:
        raise too_many_columns(location)


def check_expansion(name: str, packed_bytes: int, unpacked_bytes: int, max_ratio: int) -> None:
    """Refuse a compressed file that grows beyond all reason, before it fills the memory."""
    if unpacked_bytes > max(FREE_EXPANSION_BYTES, packed_bytes * max_ratio):
        raise InputError(
            f"{name}: decompresses to more than {FREE_EXPANSION_BYTES // MIB} MiB and more than"
            f" {max_ratio:,} times its size, which is the limit. If the data is real, save it as plain CSV or"
            " split it."
        )


def too_many_columns(location: str) -> InputError:
    return InputError(
        f"{location}: the table has more than {MAX_COLUMNS} columns, which is the limit. "
        "Keep only the columns to be cleaned."
    )


def cell_too_long(location: str) -> InputError:
    return InputError(
        f"{location}: a cell has more than {MAX_CELL_CHARACTERS:,} characters, which is the limit. "
        "Shorten it or leave its column out."
    )


def row_too_long(location: str) -> InputError:
    return InputError(
        f"{location}: the row is longer than {MAX_ROW_BYTES // MIB} MiB, which is the limit (a cell may have "
        f"{MAX_CELL_CHARACTERS:,} characters). Check that the file is a table with one row a line."
    )
