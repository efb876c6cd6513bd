"""Facts about a column, its contexts and its table. They are measured on a sample of rows, at each fit.

A *stray* is a cell that differs from the leading value of its group. A *satellite* is a value that is spelled
nearly like a much more frequent one, its *source*. Either may be an error, or real.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask
from ihc_dagster.engine.records import Satellites, Structure
from ihc_dagster.engine.robust.attribute import Attribute
from ihc_dagster.engine.robust.facts.spelling import differences
from ihc_dagster.engine.statistics.roles import numeric_share

CONTEXT = (
    "columns",
    "named by a rule",
    "purity",
    "gain over the majority",
    "cells alone in their group",
    "usual size of a group",
    "strays that are satellites",
    "strays that no other group has",
    "strays that other groups have",
    "strays that repeat in their group",
    "repeats of strays, over chance",
    "crowding of strays",
    "blanks in filled groups",
    "crowding of blanks",
)
COLUMN = (
    "rows",
    "distinct values",
    "singletons",
    "blanks",
    "share of the commonest value",
    "numbers",
    "quantities",
    "codes",
    "satellites",
    "satellites that are no words",
    "satellites of another shape",
    "satellites that stand once",
    "distinct satellites",
    "look-alikes of equal rank",
    "contexts",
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
    "other columns",
    "other columns that are predicted",
    *(f"{name}, {level} among the other columns" for name in _COMPARED for level in _QUANTILES),
)
MOST_VARIANTS = 500
RARER = 3
"""A satellite's source is at least so many times as frequent."""


def log_share(share: Floats | float) -> Floats:
    """Spread out the small shares, and give 0 for none."""
    return np.asarray(np.log1p(2000 * share))


@dataclass(frozen=True)
class Probes:
    """A sample of a column's cells, and how each stands in its groups. Counts leave the cell itself out."""

    rows: Ints
    own: Ints
    agreeing: Ints  # [cells, contexts]: the rows with the same value
    filled: Ints  # [cells, contexts]: the rows with any value
    blank: Ints  # [cells, contexts]
    leading: Floats  # [cells, contexts]: the rows of the leading value, the cell included

    @classmethod
    def of(cls, attribute: Attribute, rows: Ints) -> "Probes":
        counts, values = attribute.counts, attribute.state.counted.cells[rows]
        values, rows = (each[values[:, attribute.place] >= MISSING] for each in (values, rows))
        own, groups = values[:, attribute.place], counts.groups(values)
        itself = groups >= 0
        blank = counts.of(groups, 0 * own) - itself * (own == MISSING)[:, None]
        filled = counts.totals(groups) - itself - blank
        return cls(rows, own, counts.of(groups, own) - itself, filled, blank, counts.leaders(groups)[1])

    @property
    def heard(self) -> Mask:
        """Where a cell has a value, and so has another of its group."""
        return np.asarray((self.own > MISSING)[:, None] & (self.filled > 0))

    @property
    def strays(self) -> Mask:
        return np.asarray(self.heard & ((self.agreeing == 0) | (self.agreeing + 1 < self.leading)))

    def gain(self, weights: Floats, commonest: int) -> Floats:
        """By context: the share of the majority's misses that its groups avoid."""
        missed = (self.heard & (self.own != commonest)[:, None]).T @ weights
        return np.asarray(((missed - self.strays.T @ weights) / (missed + 1)).clip(0))


def _mean(values: Floats | Ints | Mask, among: Mask, prior: Floats | float = 0.0) -> Floats:
    """Average by context, with one more cell that has the prior."""
    return np.asarray(((values * among).sum(axis=0) + prior) / (among.sum(axis=0) + 1))


def _crowding(share_of_group: Floats, members: Mask, everyone: Mask) -> Floats:
    """Tell how much more of their like some cells have in their groups than any cell has."""
    usual = _mean(share_of_group, everyone)
    return np.asarray(np.log((_mean(share_of_group, members, usual) + 0.005) / (usual + 0.005)))


def context_facts(attribute: Attribute, probes: Probes, satellites: Satellites) -> Floats:
    """Return [contexts, CONTEXT]."""
    structure, heard, strays = attribute.structure, probes.heard, probes.strays
    column_rows = attribute.frequencies[probes.own][:, None]
    is_satellite = np.isin(probes.own, satellites.codes)[:, None]
    is_blank = (probes.own == MISSING)[:, None]
    exclusive = column_rows == probes.agreeing + 1
    shared = strays & ~is_satellite & ~exclusive
    by_chance = probes.filled * _mean(shared, heard) * column_rows / attribute.rows
    others = probes.filled + probes.blank
    stray_share = 1 - (probes.leading - ~strays) / np.maximum(probes.filled, 1)
    commonest = int(attribute.lexicon.commonest[:1].sum())
    facts: dict[str, np.ndarray] = {
        "columns": np.array([len(context) for context in structure.contexts]),
        "named by a rule": structure.ruled,
        "purity": _mean(~strays, heard),
        "gain over the majority": probes.gain(np.ones(len(probes.own)), commonest),
        "cells alone in their group": log_share(_mean(~heard, np.broadcast_to(~is_blank, heard.shape))),
        "usual size of a group": _mean(np.log1p(probes.filled), heard),
        "strays that are satellites": log_share(_mean(strays & is_satellite, heard)),
        "strays that no other group has": log_share(_mean(strays & ~is_satellite & exclusive, heard)),
        "strays that other groups have": log_share(_mean(shared, heard)),
        "strays that repeat in their group": _mean(probes.agreeing > 0, strays & ~is_satellite),
        "repeats of strays, over chance": np.log(
            (_mean(probes.agreeing, shared) + 0.05) / (_mean(by_chance, shared) + 0.05)
        ),
        "crowding of strays": _crowding(stray_share, shared, heard),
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
    spellings = attribute.state.spellings[attribute.place]
    variants = np.array(sorted(spellings.merged)[:MOST_VARIANTS], np.int64)
    forms = spellings.forms(len(attribute.vocabulary))[variants].astype(np.int64)
    compared = differences(attribute.vocabulary, attribute.lexicon, variants, forms)
    return compared.edit_keys[compared.near & (compared("edits") > 0)]


def column_facts(attribute: Attribute, probes: Probes) -> tuple[Floats, Satellites]:
    """Return `COLUMN`, and the satellites among the probed cells."""
    frequencies, state = attribute.frequencies, attribute.state
    codes, cells = np.unique(probes.own[probes.own > MISSING], return_counts=True)
    neighbours = attribute.lexicon.neighbours(codes)
    their_rows = frequencies[neighbours] * (neighbours > MISSING)
    frequent = their_rows >= RARER * frequencies[codes][:, None]
    sources = neighbours[np.arange(len(codes)), frequent.argmax(axis=1)]
    compared = differences(attribute.vocabulary, attribute.lexicon, codes, sources)
    found = frequent.any(axis=1) & compared.near
    peers = ~frequent.any(axis=1) & compared.near & (RARER * their_rows[:, 0] >= frequencies[codes])
    no_words = (compared("own value: commonness of the rarest differing word") == 0) & (
        compared("own value: other rows with that word")
        < compared("candidate: other rows with that word") + 1
    )
    no_words &= compared("own value: differing digits") == 0

    def share(values: Mask) -> Floats:
        return log_share(cells[values].sum() / max(cells.sum(), 1))

    facts = {
        "rows": np.log(attribute.rows),
        "distinct values": np.log1p(state.census(attribute.place).distinct),
        "singletons": share(frequencies[codes] == 1),
        "blanks": log_share(frequencies[MISSING] / attribute.rows),
        "share of the commonest value": cells.max(initial=0) / max(cells.sum(), 1),
        "numbers": numeric_share(state, attribute.place),
        "quantities": attribute.structure.measurement,
        "codes": cells[attribute.vocabulary.some("code", bool, _is_code, codes)].sum() / max(cells.sum(), 1),
        "satellites": share(found),
        "satellites that are no words": share(found & no_words),
        "satellites of another shape": share(found & (compared("same shape") == 0)),
        "satellites that stand once": share(found & (frequencies[codes] == 1)),
        "distinct satellites": np.log1p(found.sum()),
        "look-alikes of equal rank": share(peers & (frequencies[codes] > 1)),
        "contexts": len(attribute.structure.contexts),
    }
    edit_keys = np.concatenate((compared.edit_keys[found], _merged_edits(attribute)))
    satellites = Satellites(codes[found], sources[found], cells[found], edit_keys)
    return np.array([facts[name] for name in COLUMN], np.float32), satellites


def column_fact(structure: Structure, name: str) -> float:
    return float(structure.column_facts[COLUMN.index(name)])


def context_fact(structure: Structure, name: str) -> Floats:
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

    found = {}
    for place, attribute in enumerate(structures):
        others = np.sort(np.delete(compared, place, axis=0), axis=0)  # What is not measured comes last.
        measured = np.count_nonzero(~np.isnan(others), axis=0)
        ranks = np.rint(np.outer(list(_QUANTILES.values()), measured - 1)).astype(int)
        padded = np.nan_to_num(np.vstack((others, np.zeros(len(_COMPARED)))))
        quantiles = np.take_along_axis(padded, ranks.clip(0), axis=0)
        found[attribute] = np.concatenate((np.log1p(measured[[0, -1]]), quantiles.T.ravel())).astype(
            np.float32
        )
    return found
