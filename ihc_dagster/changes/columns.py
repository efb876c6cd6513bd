"""Fitting a delivery's columns to the dataset's, which may gain, lose and rename some."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import pyarrow as pa

from ihc_dagster.changes.load_options import LoadOptions, Mode
from ihc_dagster.changes.renames import find_renames
from ihc_dagster.errors import InputError
from ihc_dagster.rules.columns import ColumnNames, find_column
from ihc_dagster.tables import InputTable, limits
from ihc_dagster.tables.columns import differences, pair_columns, unique_names


@dataclass(frozen=True)
class TableSchema:
    """A dataset's columns."""

    header: list[str] = field(default_factory=list)
    former: dict[str, int] = field(default_factory=dict)
    lost: list[int] = field(default_factory=list)
    """Those that its latest delivery did not have."""

    @property
    def columns(self) -> ColumnNames:
        return ColumnNames(unique_names(self.header), self.former)

    def place_in(self, header: Sequence[str], column: int) -> int | None:
        """Where another header has the column, by any of its names."""
        names = [self.header[column], *(name for name, place in self.former.items() if place == column)]
        return next(iter(pair_columns(names, header).values()), None)

    def after(
        self, names: Sequence[str], places: Sequence[int], mode: Mode
    ) -> tuple["TableSchema", list[str]]:
        """With a delivery that has these names for these places, and what that changes, in words."""
        header, former, changes = list(self.header), dict(self.former), []
        for place, name in sorted(zip(places, names, strict=True)):
            if place == len(header):
                header.append(name)
                changes.append(f"the column {name!r} is new")
            elif name != header[place] and not pair_columns([header[place]], [name]):
                changes.append(f"the column {header[place]!r} is now named {name!r}")
                former[self.columns[place]], header[place] = place, name
            elif place in self.lost:
                changes.append(f"the column {name!r} is back")
        expected = self.lost if mode == "patch" else range(len(header))  # A patch need not bring a column.
        lost = sorted(set(expected) - set(places))
        changes += [f"the column {header[place]!r} is absent" for place in lost if place not in self.lost]
        return TableSchema(header, former, lost), changes if self.header else []


def fit_columns(
    heading: TableSchema,
    source: InputTable,
    terms: LoadOptions,
    samples: Callable[[], Sequence[pa.ChunkedArray]],
) -> list[int]:
    """The dataset's place for each of the source's columns. New ones come after all that it has.

    `samples` gives some of the dataset's values, by column.
    """
    header, found = heading.header, source.header
    pairs = pair_columns(header, found)
    told = _told(heading, source, terms, pairs)
    pairs = {place: at for place, at in pairs.items() if place not in told and at not in told.values()}
    pairs |= {place: at for place, at in told.items() if at is not None}
    for place in set(heading.former.values()) - pairs.keys() - told.keys():
        if (at := heading.place_in(found, place)) is not None and at not in pairs.values():
            pairs[place] = at

    missing, new = _unpaired(len(header), pairs), _unpaired(len(found), list(pairs.values()))
    if terms.mode == "patch":
        missing = []
    changed = differences([header[place] for place in missing], [found[at] for at in new])
    as_patch = (
        " If it brings only some columns of its rows, give `--mode patch`." if terms.keyed and not new else ""
    )
    if header and terms.columns == "fixed" and (new or set(missing) - set(heading.lost)):
        raise InputError(
            f"{source.name}: its columns differ from the dataset's ({changed}). To follow such changes, give"
            " `--schema evolve` or write `schema: evolve` in the config. Or clean it as a dataset of its own."
            + as_patch
        )
    if header and terms.mode != "patch" and 2 * len(pairs) < max(len(found), len(header) - len(heading.lost)):
        raise InputError(
            f"{source.name}: it and the dataset share under half their columns"
            f" ({changed}). If they were renamed, give `--rename OLD=NEW`; else clean it as a dataset"
            f" of its own.{as_patch}"
        )
    vanished = [place for place in missing if place not in told and place not in heading.lost]
    if vanished and new:
        pairs |= find_renames(samples(), vanished, list(pairs), source, new)
    places = {at: place for place, at in pairs.items()}
    added = _unpaired(len(found), list(places))
    if header and added and terms.keyed and terms.deleted_column:
        _check_deleted_column(heading, source, terms.deleted_column, {*pairs, *told, *heading.lost})
    limits.check_columns(source.name, len(header) + len(added))
    places |= {at: len(header) + count for count, at in enumerate(added)}
    return [places[at] for at in range(len(found))]


def _check_deleted_column(
    heading: TableSchema, source: InputTable, name: str, accounted_for: set[int]
) -> None:
    """Refuse a delivery in which a new column may be the deleted column. Its values could not show that."""
    try:
        place = find_column(heading.columns, name, "deleted_column")
    except InputError:  # The dataset does not have it yet.
        return
    if place not in accounted_for:
        raise InputError(
            f"{source.name}: it lacks the deleted column {name!r} and has a new one, so its deletions might"
            f" be missed. If that is its new name give `--rename {name}=NEW`, or else `--rename {name}=`."
        )


def _unpaired(count: int, paired: Sequence[int] | dict[int, int]) -> list[int]:
    return [place for place in range(count) if place not in paired]


def _told(
    heading: TableSchema, source: InputTable, terms: LoadOptions, pairs: dict[int, int]
) -> dict[int, int | None]:
    """By a dataset's column that `rename` names: the source's, or None if it is lost."""
    told: dict[int, int | None] = {}
    for old, new in terms.rename.items() if heading.header else ():
        at = pair_columns([new], source.header).get(0) if new else None
        try:
            place = find_column(heading.columns, old, "rename")
        except InputError:
            with suppress(InputError):  # The dataset began under the new name.
                find_column(heading.columns, new, "rename")
                continue
            raise
        if at is not None or (not new and place not in pairs):
            told[place] = at
    return told


def bookkeeping_places(
    heading: TableSchema, places: Sequence[int], terms: LoadOptions
) -> tuple[int | None, int | None]:
    """Find the version column, and the deleted column if the delivery with these places has it."""
    version = deleted = None
    if terms.keyed and terms.version_column:
        version = find_column(heading.columns, terms.version_column, "version_column")
    if terms.keyed and terms.deleted_column:
        deleted = find_column(heading.columns, terms.deleted_column, "deleted_column")
    return version, deleted if deleted in places else None


def placed(chunk: pa.Table, places: Sequence[int], names: Sequence[str]) -> pa.Table:
    """Put a source's chunk under the dataset's columns. Those that it lacks are empty."""
    own = dict(zip(places, chunk.columns, strict=True))
    return pa.table(
        [own[at] if at in own else pa.repeat("", len(chunk)) for at in range(len(names))], list(names)
    )
