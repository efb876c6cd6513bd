"""How a delivery's columns fit the dataset's, which may gain, lose and rename columns over time.

A dataset's column keeps its position for good, also when it is renamed or no longer delivered. In this file a
`position` counts the dataset's columns, and an `index` counts the delivery's.
"""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import pyarrow as pa

from ihc_dagster.changes.load_options import LoadOptions, Mode
from ihc_dagster.changes.renames import find_renames
from ihc_dagster.errors import InputError
from ihc_dagster.rules.columns import ColumnNames, find_column
from ihc_dagster.tables import InputTable, limits
from ihc_dagster.tables.columns import describe_differences, pair_columns, unique_names


@dataclass(frozen=True)
class TableSchema:
    """A dataset's columns, with what is remembered of their history.

    Attributes:
        header: The names as the user wrote them. It is empty until the first delivery.
        former: For each name that a column had before a rename, the column's position.
        lost: The positions of the columns that the latest delivery did not have.
    """

    header: list[str] = field(default_factory=list)
    former: dict[str, int] = field(default_factory=dict)
    lost: list[int] = field(default_factory=list)

    @property
    def columns(self) -> ColumnNames:
        """The names, made unique and not blank."""
        return ColumnNames(unique_names(self.header), self.former)

    def index_in_header(self, header: Sequence[str], column: int) -> int | None:
        """Return the index at which another header has this column, under its name or a former one."""
        former_names = [name for name, position in self.former.items() if position == column]
        pairs = pair_columns([self.header[column], *former_names], header)
        return next(iter(pairs.values()), None)

    def after(
        self, names: Sequence[str], positions: Sequence[int], mode: Mode
    ) -> tuple["TableSchema", list[str]]:
        """Return the schema after a delivery with these names at these positions, and the changes in words.

        >>> schema, changes = TableSchema(["id", "zip", "fax"]).after(["id", "postcode"], [0, 1], "append")
        >>> schema
        TableSchema(header=['id', 'postcode', 'fax'], former={'zip': 1}, lost=[2])
        >>> changes
        ["the column 'zip' is now named 'postcode'", "the column 'fax' is absent"]
        """
        header = list(self.header)
        former = dict(self.former)
        changes = []
        for position, name in sorted(zip(positions, names, strict=True)):
            if position == len(header):
                header.append(name)
                changes.append(f"the column {name!r} is new")
            elif not _is_same_name(header[position], name):
                changes.append(f"the column {header[position]!r} is now named {name!r}")
                former[self.columns[position]] = position
                header[position] = name
            elif position in self.lost:
                changes.append(f"the column {name!r} is back")

        # A patch need not bring every column, so it loses none that was not lost already.
        lost_unless_delivered = self.lost if mode == "patch" else range(len(header))
        lost = sorted(set(lost_unless_delivered) - set(positions))
        for position in lost:
            if position not in self.lost:
                changes.append(f"the column {header[position]!r} is absent")
        is_first_delivery = not self.header
        return TableSchema(header, former, lost), [] if is_first_delivery else changes


def fit_columns(
    schema: TableSchema,
    table: InputTable,
    options: LoadOptions,
    samples: Callable[[], Sequence[pa.ChunkedArray]],
) -> list[int]:
    """Return the dataset's position for each delivered column. New columns come after all that it has.

    Args:
        samples: Gives some of the dataset's values, by column. It is called only to look for renames.

    Raises:
        InputError: The columns differ more than the options allow.
    """
    width = len(table.header)
    if not schema.header:
        return list(range(width))

    index_by_position, declared = _pair_by_name(schema, table, options)
    missing = [] if options.mode == "patch" else _unpaired(len(schema.header), index_by_position)
    new = _unpaired(width, index_by_position.values())
    _check_differences(schema, table, options, len(index_by_position), missing, new)

    vanished = [position for position in missing if position not in declared and position not in schema.lost]
    if vanished and new:
        index_by_position |= find_renames(samples(), vanished, list(index_by_position), table, new)

    position_by_index = {index: position for position, index in index_by_position.items()}
    added = _unpaired(width, position_by_index)
    if added and options.keyed and options.deleted_column:
        accounted_for = {*index_by_position, *declared, *schema.lost}
        _check_deleted_column(schema, table, options.deleted_column, accounted_for)
    limits.check_columns(table.name, len(schema.header) + len(added))
    for position, index in enumerate(added, start=len(schema.header)):
        position_by_index[index] = position
    return [position_by_index[index] for index in range(width)]


def bookkeeping_positions(
    schema: TableSchema, positions: Sequence[int], options: LoadOptions
) -> tuple[int | None, int | None]:
    """Return the positions of the version column and of the deleted column, or None where there is none.

    The deleted column counts only if the delivery, whose columns have these `positions`, brings it.
    """
    version = deleted = None
    if options.keyed and options.version_column:
        version = find_column(schema.columns, options.version_column, "version_column")
    if options.keyed and options.deleted_column:
        deleted = find_column(schema.columns, options.deleted_column, "deleted_column")
    return version, deleted if deleted in positions else None


def align_columns(chunk: pa.Table, positions: Sequence[int], names: Sequence[str]) -> pa.Table:
    """Put a delivered chunk under the dataset's columns. The columns that it lacks hold the empty text."""
    delivered = dict(zip(positions, chunk.columns, strict=True))
    columns = [
        delivered[position] if position in delivered else pa.repeat("", len(chunk))
        for position in range(len(names))
    ]
    return pa.table(columns, list(names))


def _is_same_name(name: str, other: str) -> bool:
    """Tell whether two names differ at most in case, spacing and punctuation."""
    return name == other or bool(pair_columns([name], [other]))


def _unpaired(count: int, paired: Collection[int]) -> list[int]:
    return [column for column in range(count) if column not in paired]


def _pair_by_name(
    schema: TableSchema, table: InputTable, options: LoadOptions
) -> tuple[dict[int, int], set[int]]:
    """Pair columns by the `rename` option first, then by their names, and last by their former names.

    Returns:
        The delivery's index by the dataset's position, and the positions that `rename` has settled.
    """
    same_name = pair_columns(schema.header, table.header)
    declared = _declared_renames(schema, table, options, same_name)
    pairs = {
        position: index
        for position, index in same_name.items()
        if position not in declared and index not in declared.values()
    }
    pairs |= {position: index for position, index in declared.items() if index is not None}
    for position in set(schema.former.values()) - pairs.keys() - declared.keys():
        index = schema.index_in_header(table.header, position)
        if index is not None and index not in pairs.values():
            pairs[position] = index
    return pairs, set(declared)


def _declared_renames(
    schema: TableSchema, table: InputTable, options: LoadOptions, same_name: dict[int, int]
) -> dict[int, int | None]:
    """Return the delivery's index for each position that `rename` names, or None if it is declared lost.

    An entry that does not fit this delivery is passed over, since it may stay in a config for good.
    """
    declared: dict[int, int | None] = {}
    for old_name, new_name in options.rename.items():
        try:
            position = find_column(schema.columns, old_name, "rename")
        except InputError:
            with suppress(InputError):  # The dataset began under the new name.
                find_column(schema.columns, new_name, "rename")
                continue
            raise
        if new_name:
            index = pair_columns([new_name], table.header).get(0)
            if index is not None:
                declared[position] = index
        elif position not in same_name:
            declared[position] = None
    return declared


def _check_differences(
    schema: TableSchema,
    table: InputTable,
    options: LoadOptions,
    shared_count: int,
    missing: list[int],
    new: list[int],
) -> None:
    """Refuse any change under `schema: fixed`, and in any case a delivery that looks like another table."""
    differences = describe_differences(
        [schema.header[position] for position in missing], [table.header[index] for index in new]
    )
    patch_hint = ""
    if options.keyed and not new:
        patch_hint = " If it brings only some columns of its rows, give `--mode patch`."
    newly_missing = set(missing) - set(schema.lost)
    if options.columns == "fixed" and (new or newly_missing):
        raise InputError(
            f"{table.name}: its columns differ from the dataset's ({differences}). To follow such changes,"
            " give `--schema evolve` or write `schema: evolve` in the config. Or clean it as a dataset of its"
            f" own.{patch_hint}"
        )
    wider_count = max(len(table.header), len(schema.header) - len(schema.lost))
    if options.mode != "patch" and 2 * shared_count < wider_count:
        raise InputError(
            f"{table.name}: it and the dataset share under half their columns"
            f" ({differences}). If they were renamed, give `--rename OLD=NEW`; else clean it as a dataset"
            f" of its own.{patch_hint}"
        )


def _check_deleted_column(schema: TableSchema, table: InputTable, name: str, accounted_for: set[int]) -> None:
    """Refuse a delivery in which a new column may be the deleted column under another name.

    `find_renames` cannot detect that rename, since true and false are values that any column may hold.
    """
    try:
        position = find_column(schema.columns, name, "deleted_column")
    except InputError:  # The dataset does not have it yet.
        return
    if position not in accounted_for:
        raise InputError(
            f"{table.name}: it lacks the deleted column {name!r} and has a new one, so its deletions might"
            f" be missed. If that is its new name give `--rename {name}=NEW`, or else `--rename {name}=`."
        )
