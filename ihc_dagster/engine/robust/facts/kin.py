"""Facts about a cell's kin: the rows of its groups, each counted once, by how much of its row they share.

In a dirty table a row may be in a group by mistake. It hardly agrees in a second column too.
"""

from typing import Any, NamedTuple

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.records import Domain
from ihc_dagster.engine.robust.attribute import Attribute

LATEST_ROWS = 24
"""So many rows of each group are read."""
LEVELS = 4


@kernel
def _count(
    rows: Floats,
    closest: Floats,
    owners: Ints,
    members: Ints,
    table: Ints,
    target: int,
    own_rows: Ints,
    values: Ints,
    columns: Ints,
    is_context: Mask,
    rarity: Floats,
    bounds: Ints,
    candidates: Ints,
) -> None:
    for member in range(len(members)):
        cell, row = owners[member], members[member]
        shared, groups, surprise = 0, 0, 0.0
        for place, column in enumerate(columns):
            if table[row, column] == values[cell, column] > MISSING:
                shared += 1
                groups += is_context[place]
                surprise += rarity[cell, place]
        if row == own_rows[cell] or table[row, target] <= MISSING or not groups:
            continue
        held = bounds[cell] + 1  # `OTHER`, unless the row holds a value that is listed.
        for at in range(bounds[cell], bounds[cell + 1]):
            if candidates[at] == table[row, target]:
                held = at
        for level in range(min(shared, LEVELS)):
            rows[held, level] += 1 / groups  # The row is met once in each group that it shares.
        closest[held] = max(closest[held], surprise)


class Kin(NamedTuple):
    rows: Floats
    """[candidates, LEVELS]: those that hold the candidate, and agree in at least one, two or more columns."""
    closest: Floats
    """By candidate: how unlikely it is, in logs, that a row agrees by chance as its closest holder does."""

    @classmethod
    def of(cls, attribute: Attribute, domain: Domain) -> "Kin":
        state, contexts = attribute.state, attribute.structure.contexts
        columns = sorted({column for context in contexts for column in context})
        rarity = np.zeros((len(domain.rows), len(columns)))
        for place, column in enumerate(columns):
            shared_by = state.frequencies(column)[domain.values[:, column].clip(MISSING)]
            rarity[:, place] = np.log(attribute.rows / shared_by.clip(1, attribute.rows))
        is_context = np.array([(column,) in contexts for column in columns], bool)
        asked = domain.rows, domain.values, np.array(columns, np.int64), is_context, rarity
        cells: tuple[Any, ...] = (
            state.counted.cells,
            attribute.place,
            *asked,
            domain.bounds,
            domain.candidates,
        )

        kin = cls(np.zeros((len(domain.owner), LEVELS)), np.zeros(len(domain.owner)))
        for context in (context for context in contexts if len(context) == 1):
            timeline = state.timeline(context)
            members = timeline.members(timeline.groups(domain.values), LATEST_ROWS)
            _count(kin.rows, kin.closest, *members, *cells)
        return kin

    @property
    def votes(self) -> Floats:
        """By candidate: its rows, each weighing the more, the more columns it shares."""
        return np.asarray(np.einsum("cl,l->c", self.rows, 4.0 ** np.arange(LEVELS)))

    def describe(self, domain: Domain, judged: Mask) -> dict[str, Floats]:
        """Counts are given as log(1 + n)."""
        cells, votes = domain.owner[judged], self.votes
        own, all_votes = domain.starts[cells], domain.by_cell(votes)[cells] + 1
        facts = {
            "kin's votes for the candidate": votes[judged] / all_votes,
            "kin's votes for the own value": votes[own] / all_votes,
            "closest kin with the candidate": np.log1p(self.closest[judged]),
            "closest kin with the own value": np.log1p(self.closest[own]),
            "closest kin": np.log1p(np.maximum.reduceat(self.closest, domain.starts))[cells],
        }
        rows = {
            "the candidate": self.rows[judged],
            "the own value": self.rows[own],
            "any value": domain.by_cell(self.rows)[cells],
        }
        for holding, by_level in rows.items():
            for level, counts in enumerate(np.log1p(by_level).T):
                facts[f"kin that share {level + 1} columns, with {holding}"] = counts
        return facts
