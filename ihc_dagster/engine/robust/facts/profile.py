"""Facts about a column, its contexts and its table. They are measured on a sample of rows, at each fit.

A *stray* is a cell that differs from the leading value of its group. A *suspected typo*, in the facts' names
a satellite, is a value that is spelled nearly like a much more frequent one. Either may be an error, or real.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask
from ihc_dagster.engine.records import Structure, SuspectedTypos
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.facts.spelling import differences
from ihc_dagster.engine.statistics.roles import numeric_share

CONTEXT = (
    "columns",  # How many columns the context has.
    "named by a rule",  # The user has given it as a dependency.
    "purity",  # The share of the compared cells that are no strays.
    "gain over the majority",  # The share of the commonest value's misses that the groups avoid.
    "cells alone in their group",  # The share of filled cells that have no other to be compared with.
    "usual size of a group",  # The mean log of the other filled cells in a cell's group.
    "strays that are satellites",  # The share of cells that are strays and suspected typos.
    "strays that no other group has",  # The share that are other strays, with a value of their group alone.
    "strays that other groups have",  # The share that are other strays, with a value from elsewhere.
    "strays that repeat in their group",  # The share of strays, typos aside, that another row agrees with.
    "repeats of strays, over chance",  # How much more those from elsewhere repeat than swaps would.
    "crowding of strays",  # How far strays gather in the same groups.
    "blanks in filled groups",  # The share of cells that are blank in a mostly filled group.
    "crowding of blanks",  # How far blanks gather in the same groups.
)
COLUMN = (
    "rows",  # The log of the column's length.
    "distinct values",  # How many values it has.
    "singletons",  # The share of filled cells whose value occurs once.
    "blanks",  # The share of cells that are blank.
    "share of the commonest value",  # How far one value dominates the filled cells.
    "numbers",  # The share of filled cells that are numbers.
    "quantities",  # The column holds measurements.
    "codes",  # The share of filled cells that have a digit and no space.
    "satellites",  # The share of filled cells that are suspected typos.
    "satellites that are no words",  # The share that are such, and differ by an unknown word.
    "satellites of another shape",  # The share that are such, and differ in shape from the intended value.
    "satellites that stand once",  # The share that are such, and occur once.
    "distinct satellites",  # How many values are suspected typos.
    "look-alikes of equal rank",  # The share whose value repeats, and is near one about as frequent.
    "contexts",  # How many contexts predict the column.
)
_COMPARED = (
    "satellites that are no words",
    "satellites of another shape",
    "strays that other groups have",
    "repeats of strays, over chance",
    "crowding of strays",
    "blanks in filled groups",
    "crowding of blanks",
)
_QUANTILES = {"low": 0.15, "middle": 0.5, "high": 0.85}
TABLE = (
    "other columns",  # How many other columns are modelled, and hold no measurements.
    "other columns that are predicted",  # How many of them have a context that predicts them.
    # Three quantiles of each compared fact over those columns, which show what errors the table has.
    *(f"{name}, {level} among the other columns" for name in _COMPARED for level in _QUANTILES),
)
MOST_VARIANTS = 500
RARER = 3
"""One count is far below another from this ratio on, as a suspected typo's is below the intended value's."""


def log_share(share: Floats | float) -> Floats:
    """Spread out the small shares, and give 0 for none."""
    return np.asarray(np.log1p(2000 * share))


@dataclass(frozen=True)
class Probes:
    """A sample of a column's cells, and how each stands in its groups. Counts leave the cell itself out."""

    rows: Ints
    codes: Ints
    agreeing: Ints  # [cells, contexts]: the rows with the same value
    filled: Ints  # [cells, contexts]: the rows with any value
    blank: Ints  # [cells, contexts]
    leader_rows: Floats  # [cells, contexts]: the rows of the leading value, the cell included

    @classmethod
    def count(cls, attribute: Attribute, rows: Ints) -> "Probes":
        """Count the groups of these rows' cells, apart from the unknown ones."""
        counts = attribute.counts
        rows = rows[attribute.state.counted.cells[rows, attribute.column] >= MISSING]
        values = attribute.state.counted.cells[rows]
        codes = values[:, attribute.column]
        groups = counts.groups(values)
        itself = groups >= 0
        blank = counts.of(groups, np.full_like(codes, MISSING)) - itself * (codes == MISSING)[:, None]
        filled = counts.totals(groups) - itself - blank
        _, leader_rows = counts.leaders(groups)
        return cls(rows, codes, counts.of(groups, codes) - itself, filled, blank, leader_rows)

    @property
    def comparable(self) -> Mask:
        """[cells, contexts]: the cell has a value, and so has another of its group."""
        return np.asarray((self.codes > MISSING)[:, None] & (self.filled > 0))

    @property
    def strays(self) -> Mask:
        """[cells, contexts]: no other row of the group has the cell's value, or another value has more."""
        return np.asarray(self.comparable & ((self.agreeing == 0) | (self.agreeing + 1 < self.leader_rows)))

    def gain(self, weights: Floats, commonest: int) -> Floats:
        """Return, by context, the share of the commonest value's misses that its groups avoid."""
        missed = (self.comparable & (self.codes != commonest)[:, None]).T @ weights
        return np.asarray(((missed - self.strays.T @ weights) / (missed + 1)).clip(0))


def _mean(values: Floats | Ints | Mask, among: Mask, prior: Floats | float = 0.0) -> Floats:
    """Average by context, with one more cell that has the prior."""
    return np.asarray(((values * among).sum(axis=0) + prior) / (among.sum(axis=0) + 1))


def _crowding(share_of_group: Floats, members: Mask, everyone: Mask) -> Floats:
    """Return the log of how much more of their like the `members` have in their groups than any cell has."""
    usual = _mean(share_of_group, everyone)
    return np.asarray(np.log((_mean(share_of_group, members, usual) + 0.005) / (usual + 0.005)))


def context_facts(attribute: Attribute, probes: Probes, suspected_typos: SuspectedTypos) -> Floats:
    """Return [contexts, CONTEXT]."""
    structure = attribute.structure
    comparable = probes.comparable
    strays = probes.strays
    column_rows = attribute.frequencies[probes.codes][:, None]
    is_typo = np.isin(probes.codes, suspected_typos.codes)[:, None]
    is_blank = (probes.codes == MISSING)[:, None]
    exclusive = column_rows == probes.agreeing + 1
    from_elsewhere = strays & ~is_typo & ~exclusive
    by_chance = probes.filled * _mean(from_elsewhere, comparable) * column_rows / attribute.row_count
    others = probes.filled + probes.blank
    stray_share = 1 - (probes.leader_rows - ~strays) / np.maximum(probes.filled, 1)
    commonest = attribute.lexicon.mode
    facts: dict[str, np.ndarray] = {
        "columns": np.array([len(context) for context in structure.contexts]),
        "named by a rule": structure.ruled,
        "purity": _mean(~strays, comparable),
        "gain over the majority": probes.gain(np.ones(len(probes.codes)), commonest),
        "cells alone in their group": log_share(
            _mean(~comparable, np.broadcast_to(~is_blank, comparable.shape))
        ),
        "usual size of a group": _mean(np.log1p(probes.filled), comparable),
        "strays that are satellites": log_share(_mean(strays & is_typo, comparable)),
        "strays that no other group has": log_share(_mean(strays & ~is_typo & exclusive, comparable)),
        "strays that other groups have": log_share(_mean(from_elsewhere, comparable)),
        "strays that repeat in their group": _mean(probes.agreeing > 0, strays & ~is_typo),
        "repeats of strays, over chance": np.log(
            (_mean(probes.agreeing, from_elsewhere) + 0.05) / (_mean(by_chance, from_elsewhere) + 0.05)
        ),
        "crowding of strays": _crowding(stray_share, from_elsewhere, comparable),
        "blanks in filled groups": log_share(_mean(is_blank & (probes.filled > probes.blank), others > 0)),
        "crowding of blanks": _crowding(
            probes.blank / np.maximum(others, 1), is_blank & (others > 0), others > 0
        ),
    }
    return np.column_stack([facts[name] for name in CONTEXT]).astype(np.float32)


def _is_code(text: str) -> bool:
    return " " not in text and any(map(str.isdigit, text))


def _merged_edits(attribute: Attribute) -> Ints:
    """List the edits of the variants that were merged. Other columns may suffer them too."""
    spellings = attribute.state.spellings[attribute.column]
    variants = np.array(sorted(spellings.merged)[:MOST_VARIANTS], np.int64)
    forms = spellings.forms(len(attribute.vocabulary))[variants].astype(np.int64)
    compared = differences(attribute.vocabulary, attribute.lexicon, variants, forms)
    return compared.edit_keys[compared.near & (compared("edits") > 0)]


def column_facts(attribute: Attribute, probes: Probes) -> tuple[Floats, SuspectedTypos]:
    """Return the facts of `COLUMN`, and the suspected typos among the probed cells."""
    state = attribute.state
    frequencies = attribute.frequencies
    codes, cells = np.unique(probes.codes[probes.codes > MISSING], return_counts=True)
    neighbours = attribute.lexicon.neighbours(codes)
    neighbour_rows = frequencies[neighbours] * (neighbours > MISSING)
    frequent = neighbour_rows >= RARER * frequencies[codes][:, None]
    intended = neighbours[np.arange(len(codes)), frequent.argmax(axis=1)]
    compared = differences(attribute.vocabulary, attribute.lexicon, codes, intended)
    is_typo = frequent.any(axis=1) & compared.near
    peers = ~frequent.any(axis=1) & compared.near & (RARER * neighbour_rows[:, 0] >= frequencies[codes])
    no_words = (compared("own value: commonness of the rarest differing word") == 0) & (
        compared("own value: other rows with that word")
        < compared("candidate: other rows with that word") + 1
    )
    no_words &= compared("own value: differing digits") == 0

    def share(values: Mask) -> Floats:
        return log_share(cells[values].sum() / max(cells.sum(), 1))

    facts = {
        "rows": np.log(attribute.row_count),
        "distinct values": np.log1p(state.value_counts(attribute.column).distinct),
        "singletons": share(frequencies[codes] == 1),
        "blanks": log_share(frequencies[MISSING] / attribute.row_count),
        "share of the commonest value": cells.max(initial=0) / max(cells.sum(), 1),
        "numbers": numeric_share(state, attribute.column),
        "quantities": attribute.structure.measurement,
        "codes": cells[attribute.vocabulary.derive_for("code", bool, _is_code, codes)].sum()
        / max(cells.sum(), 1),
        "satellites": share(is_typo),
        "satellites that are no words": share(is_typo & no_words),
        "satellites of another shape": share(is_typo & (compared("same shape") == 0)),
        "satellites that stand once": share(is_typo & (frequencies[codes] == 1)),
        "distinct satellites": np.log1p(is_typo.sum()),
        "look-alikes of equal rank": share(peers & (frequencies[codes] > 1)),
        "contexts": len(attribute.structure.contexts),
    }
    edit_keys = np.concatenate((compared.edit_keys[is_typo], _merged_edits(attribute)))
    suspected_typos = SuspectedTypos(codes[is_typo], intended[is_typo], cells[is_typo], edit_keys)
    return np.array([facts[name] for name in COLUMN], np.float32), suspected_typos


def column_fact(structure: Structure, name: str) -> float:
    """Return one fact of `COLUMN`."""
    return float(structure.column_facts[COLUMN.index(name)])


def context_fact(structure: Structure, name: str) -> Floats:
    """Return one fact of `CONTEXT`, by context."""
    return structure.context_facts[:, CONTEXT.index(name)]


def table_facts(structures: Mapping[int, Structure]) -> dict[int, Floats]:
    """Return `TABLE` by column. Only columns that a context predicts have strays to compare."""
    compared = np.full((len(structures), len(_COMPARED)), np.nan)
    for line, structure in zip(compared, structures.values(), strict=True):
        facts = {} if structure.measurement else dict(zip(COLUMN, structure.column_facts, strict=True))
        gains = context_fact(structure, "gain over the majority")
        if facts and gains.max(initial=0) > 1 / RARER:
            facts |= dict(zip(CONTEXT, structure.context_facts[gains.argmax()], strict=True))
        line[:] = [facts.get(name, np.nan) for name in _COMPARED]

    return {
        column: _summarize_others(np.delete(compared, line_number, axis=0))
        for line_number, column in enumerate(structures)
    }


def _summarize_others(others: Floats) -> Floats:
    """Return `TABLE` from [other columns, `_COMPARED`], with NaN for what is not measured."""
    others = np.sort(others, axis=0)  # NaN comes last.
    measured = np.count_nonzero(~np.isnan(others), axis=0)
    ranks = np.rint(np.outer(list(_QUANTILES.values()), measured - 1)).astype(int)
    padded = np.nan_to_num(np.vstack((others, np.zeros(len(_COMPARED)))))
    quantiles = np.take_along_axis(padded, ranks.clip(0), axis=0)
    # The first compared fact is measured for every column, and the last only for predicted ones.
    column_counts = np.log1p(measured[[0, -1]])
    return np.concatenate((column_counts, quantiles.T.ravel())).astype(np.float32)
