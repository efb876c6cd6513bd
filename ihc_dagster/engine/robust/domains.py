"""The robust model's domains: find the suspects that no rule names, then give each cell candidates."""

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Ints, Mask, union
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.coded.hashing import factorize
from ihc_dagster.engine.detection.detectors import flagged_cells
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Domain, Domains, Flags, Structure, Work
from ihc_dagster.engine.robust.chance import mistaken
from ihc_dagster.engine.robust.errors import OTHER, Channel
from ihc_dagster.engine.robust.errors.moved import believed
from ihc_dagster.engine.robust.sources import Vote, sources
from ihc_dagster.engine.robust.words import WordCounts
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.scoring.ragged import PAD, domain_of
from ihc_dagster.engine.state import DECIDED, KNOWN_ERROR, State

CONTEXT_CANDIDATES, COMMON_CANDIDATES = 6, 2
LEAST_DOUBT = 0.2
"""A cell is scored if it may be wrong with about this chance."""
LARGE_MINORITY = 10


def generate(state: State, work: Work, runner: Runner) -> Domains:
    rows = work.detections.rows
    flagged = flagged_cells(state, rows, work.detections.flags)
    jobs = {a: (rows, rows[flagged[:, a]], a in work.drift.retrain) for a in state.modelled(work.stats.roles)}
    found = runner.map(_domains, state, jobs)
    return Domains(
        {a: domain for a, (_, domain, _) in found.items() if domain},
        {a: domain for a, (_, _, domain) in found.items() if domain},
        [each for flags, _, _ in found.values() for each in flags if len(each.rows)],
    )


def _domains(
    state: State, attribute: int, rows: Ints, flagged: Ints, train: bool
) -> tuple[list[Flags], Domain | None, Domain | None]:
    """The suspects, the domain to repair and the domain to train on."""
    structure = state.structures[attribute]
    rows = rows[~state.marked(rows, attribute, DECIDED)]
    flags = _suspects(state, attribute, structure, rows) if state.settings.known_errors is None else []
    flagged = union(flagged, *(each.rows for each in flags))
    if structure.measurement and not rulebook(state).lookups(attribute):
        no_number = np.isnan(state.vocabularies[attribute].numbers[state.observed.cells[flagged, attribute]])
        flagged = flagged[
            state.marked(flagged, attribute, KNOWN_ERROR) | (no_number & bool(structure.dependencies))
        ]
        flags = [Flags(attribute, np.intersect1d(each.rows, flagged), each.reason) for each in flags]
    sample = state.sample(attribute, state.settings.training_cells) if train else flagged[:0]
    sample = sample[~state.marked(sample, attribute, DECIDED)]
    to_repair, to_train = (
        candidates(state, attribute, cells, state.evidence.cells[cells]) if len(cells) else None
        for cells in (flagged, sample)
    )
    return flags, to_repair, to_train


@kernel
def _in_minority(groups: Ints, own: Ints, size: Ints, missing: Mask, sure: Mask) -> tuple[Mask, Ints]:
    """[cells, contexts]: where the cell's value has no majority. Then the cells with any such place."""
    minor, anywhere = np.zeros(own.shape, np.bool_), np.zeros(len(own), np.bool_)
    for cell in range(len(own)):
        acquitted = False  # By a dependency, of what the looser contexts have against it.
        for at in range(len(sure)):
            minor[cell, at] = groups[cell, at] >= 0 and (2 * own[cell, at] <= size[cell, at] or missing[cell])
            acquitted |= sure[at] and own[cell, at] > 1 and not minor[cell, at]
        for at in range(len(sure)):
            minor[cell, at] &= sure[at] or not acquitted
            anywhere[cell] |= minor[cell, at]
    return minor, np.flatnonzero(anywhere)


def _suspects(state: State, attribute: int, structure: Structure, rows: Ints) -> list[Flags]:
    """A quick bound on the posterior: the cells that their column doubts, or that a group goes against."""
    values, errors = state.evidence.cells[rows], Channel(state, attribute, structure)
    codes, name = values[:, attribute], state.columns[attribute]
    firsts, places = factorize(codes)
    present, doubting = codes[firsts], (kind for kind in errors.kinds if kind.reason)
    flags = [Flags(attribute, rows[(k.doubt(present) > LEAST_DOUBT)[places]], k.reason) for k in doubting]
    if found := sources(state, attribute, structure):
        winners, source = Vote(state, attribute, found, rows).winners, state.columns[found.column]
        reason = f"rows with a more reliable {source} say otherwise"
        reason += f", under the rule `{found.rule.text}`" if found.rule else ""
        return [*flags, Flags(attribute, rows[(winners > MISSING) & (winners != codes)], reason)]

    counts, sure = state.counts(attribute, structure.contexts), structure.determines
    groups = counts.groups(believed(state, values, structure.contexts))
    own, size = counts.of(groups, codes), counts.totals(groups)
    minor, at = _in_minority(groups, own, size, codes == MISSING, sure)
    rows, codes, own, size = rows[at], codes[at, None], own[at], size[at]
    leaders, led = counts.leaders(np.where(minor[at], groups[at], -1))
    written = errors.likelihoods(codes[:, 0], 0 * codes[:, 0])
    mistakes, exceptions = (size * (written @ rates.T) for rates in (structure.errors, structure.exceptions))
    against = (
        (leaders > MISSING) & (leaders != codes) & ((own < LARGE_MINORITY + 3 * mistakes) | (5 * own < led))
    )
    loose, share = (
        against & ~sure & (mistakes > LEAST_DOUBT * exceptions),
        errors.lexicon.counts[codes[:, 0]] / len(state),
    )
    unlikely = mistaken(loose, own, size, structure.variety, share, mistakes)
    for context, cells in zip(structure.contexts, ((against & sure) | unlikely).T, strict=True):
        names = " and ".join(state.columns[column] for column in context)
        flags.append(Flags(attribute, rows[cells], f"rows with this {names} mostly have another {name}"))
    return flags


def candidates(state: State, attribute: int, rows: Ints, values: Ints) -> Domain:
    """What the contexts hold, near spellings, common values, and what sources, rules and words point to."""
    structure, frequencies = state.structures[attribute], state.frequencies(attribute)
    counts, rules = state.counts(attribute, structure.contexts), rulebook(state)
    # A one-row rule may forbid the commonest values.
    common = COMMON_CANDIDATES * (4 if any(rule.pair is None for rule in rules.about(attribute)) else 1)
    lexicon = Channel(state, attribute, structure).lexicon
    others = [
        counts.likeliest(
            counts.groups(believed(state, values, structure.contexts)), CONTEXT_CANDIDATES, len(frequencies)
        ),
        lexicon.near(state.observed.cells[rows, attribute]),
        np.tile(lexicon.commonest[:common], (len(rows), 1)),
        *(rule.wanted(values) for rule in rules.lookups(attribute)),
        *(WordCounts(state, attribute, c).likeliest(values, 3, len(frequencies)) for c in structure.wordy),
    ]
    if found := sources(state, attribute, structure):
        others.append(Vote(state, attribute, found, rows).winners)
    return listing(state, attribute, rows, values, others)


def listing(state: State, attribute: int, rows: Ints, values: Ints, others: list[Ints]) -> Domain:
    """The domain of the observed value, `OTHER`, missing, and these."""
    missing = MISSING if state.frequencies(attribute)[MISSING] else PAD
    always = state.observed.cells[rows, attribute], np.full(len(rows), OTHER), np.full(len(rows), missing)
    listed = np.column_stack([np.zeros((len(rows), 0), int), *others])
    return domain_of(rows, values, np.column_stack((*always, np.where(listed == MISSING, PAD, listed))))
