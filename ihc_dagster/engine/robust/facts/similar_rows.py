"""Facts about the rows that are similar to a cell's row, by how many of its contexts' columns they share.

In a dirty table a row may be in a group by mistake, but it hardly agrees in a second column too. Each row
counts once, however many groups it shares. The facts' names call these rows *kin*.
"""

from typing import NamedTuple

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.records import Domain
from ihc_dagster.engine.robust.attribute import Attribute

LATEST_ROWS = 24
"""So many rows of each group are read."""
LEVELS = 4
"""Rows that share more columns than this count as sharing this many."""


@kernel
def _count(
    rows: Floats,
    closest: Floats,
    owners: Ints,
    members: Ints,
    table: Ints,
    target: int,
    cell_rows: Ints,
    values: Ints,
    columns: Ints,
    is_context: Mask,
    rarity: Floats,
    bounds: Ints,
    candidates: Ints,
) -> None:
    """Add each of `members`, a row from a group of the cell in `owners`, to `rows` and `closest`."""
    for member in range(len(members)):
        cell = owners[member]
        row = members[member]
        shared = groups = 0
        surprise = 0.0
        for number, column in enumerate(columns):
            if table[row, column] == values[cell, column] > MISSING:
                shared += 1
                groups += is_context[number]
                surprise += rarity[cell, number]
        if row == cell_rows[cell] or table[row, target] <= MISSING or not groups:
            continue
        candidate = bounds[cell] + 1  # `OTHER`, unless the row holds a value that is listed.
        for position in range(bounds[cell], bounds[cell + 1]):
            if candidates[position] == table[row, target]:
                candidate = position
        for level in range(min(shared, LEVELS)):
            rows[candidate, level] += 1 / groups  # The row is met once in each group that it shares.
        closest[candidate] = max(closest[candidate], surprise)


class SimilarRows(NamedTuple):
    """What the similar rows hold, for each candidate of a domain."""

    rows: Floats
    """[candidates, LEVELS]: the rows that hold the candidate, and share at least 1, 2, 3 or 4 columns."""
    closest: Floats
    """By candidate: how unlikely it is, in logs, that a row agrees by chance as its closest row does."""

    @classmethod
    def gather(cls, attribute: Attribute, domain: Domain) -> "SimilarRows":
        """Read the latest rows of each cell's groups, in the contexts of a single column."""
        state = attribute.state
        contexts = attribute.structure.contexts
        columns = attribute.structure.context_columns
        rarity = np.zeros((len(domain.rows), len(columns)))
        for number, column in enumerate(columns):
            shared_by = state.frequencies(column)[domain.values[:, column].clip(MISSING)]
            rarity[:, number] = np.log(attribute.row_count / shared_by.clip(1, attribute.row_count))
        is_context = np.array([(column,) in contexts for column in columns], bool)

        similar = cls(np.zeros((len(domain.owner), LEVELS)), np.zeros(len(domain.owner)))
        for column in (context[0] for context in contexts if len(context) == 1):
            index = state.group_index((column,))
            owners, members = index.members(index.groups(domain.values), LATEST_ROWS)
            _count(
                similar.rows,
                similar.closest,
                owners,
                members,
                state.counted.cells,
                attribute.column,
                domain.rows,
                domain.values,
                np.array(columns, np.int64),
                is_context,
                rarity,
                domain.bounds,
                domain.candidates,
            )
        return similar

    @property
    def votes(self) -> Floats:
        """By candidate: its rows, each weighing the more, the more columns it shares."""
        return np.asarray(np.einsum("cl,l->c", self.rows, 4.0 ** np.arange(LEVELS)))

    def describe(self, domain: Domain, judged: Mask) -> dict[str, Floats]:
        """Return the facts of the judged candidates by name. Counts are given as log(1 + n)."""
        cells = domain.owner[judged]
        original = domain.starts[cells]
        votes = self.votes
        all_votes = domain.by_cell(votes)[cells] + 1
        facts = {
            # The candidate's share of the similar rows' votes.
            "kin's votes for the candidate": votes[judged] / all_votes,
            # The share of those votes that the cell's value gets.
            "kin's votes for the own value": votes[original] / all_votes,
            # How alike the most similar row with the candidate is.
            "closest kin with the candidate": np.log1p(self.closest[judged]),
            # How alike the most similar row with the cell's value is.
            "closest kin with the own value": np.log1p(self.closest[original]),
            # How alike the most similar row of all is.
            "closest kin": np.log1p(np.maximum.reduceat(self.closest, domain.starts))[cells],
        }
        # How many rows share at least so many columns, and hold the candidate, the cell's value or any.
        rows = {
            "the candidate": self.rows[judged],
            "the own value": self.rows[original],
            "any value": domain.by_cell(self.rows)[cells],
        }
        for holding, by_level in rows.items():
            for level, counts in enumerate(np.log1p(by_level).T):
                facts[f"kin that share {level + 1} columns, with {holding}"] = counts
        return facts
