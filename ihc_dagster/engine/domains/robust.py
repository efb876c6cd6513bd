"""The robust model's domains: find the suspects that no rule names, then give each cell candidates."""

import numpy as np

from ihc_dagster.engine.arrays import MISSING, NO_ROWS, Ints, spread, union
from ihc_dagster.engine.detection.constraints import rulebook
from ihc_dagster.engine.detection.detectors import flagged_cells
from ihc_dagster.engine.domains.exceptions import exceptional
from ihc_dagster.engine.domains.plan import Standing, make_plan, with_borrowed_rates
from ihc_dagster.engine.domains.ragged import PAD, domain_of
from ihc_dagster.engine.records import Domain, Domains, Flags, Lesson, Plan, Work
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.spelling.edits import spelled_alike
from ihc_dagster.engine.spelling.lexicon import Spellings, edits_for, most_frequent, spellings
from ihc_dagster.engine.state import DECIDED, KNOWN_ERROR, State

OTHER = -2
"""The candidate that stands for every value not listed, seen or not."""
CONTEXT_CANDIDATES, COMMON_CANDIDATES = 6, 2
LEAST_DOUBT = 0.2
MOST_LESSONS = 2000


def generate(state: State, work: Work, runner: Runner) -> Domains:
    rows, retrain = work.detections.rows, work.drift.retrain
    plans = {a: m.plan for a, m in state.models.items() if m.plan and work.stats.roles[a] == "category"}
    plans |= runner.map(make_plan, state, dict.fromkeys(retrain, (work.stats.evidence_columns,)))
    plans = {a: with_borrowed_rates(plans[a], [plans[b] for b in sorted(plans)]) for a in sorted(plans)}

    screened = runner.map(_contradictions, state, {a: (plan, rows) for a, plan in plans.items()})
    flags = [found for contradictions, _ in screened.values() for found in contradictions]
    taught = dict.fromkeys(lesson for _, lessons in screened.values() for lesson in lessons)
    lessons = [lesson for lesson in taught if lesson not in state.lessons][
        : MOST_LESSONS - len(state.lessons)
    ]

    flagged = flagged_cells(state, rows, work.detections.flags + flags)
    jobs = {a: (plan, lessons, rows, rows[flagged[:, a]], a in retrain) for a, plan in plans.items()}
    repair, training = {}, {}
    for attribute, (misspelled, to_repair, to_train) in runner.map(_domains, state, jobs).items():
        if len(misspelled):
            flags.append(Flags(attribute, misspelled, "it looks like a misspelling of a more frequent value"))
        if to_repair:
            repair[attribute] = to_repair
        if to_train:
            training[attribute] = to_train
    return Domains(repair, training, flags, plans, lessons)


def _contradictions(state: State, attribute: int, plan: Plan, rows: Ints) -> tuple[list[Flags], list[Lesson]]:
    """Cells that go against a dependency, and the misspellings that the clearest of them show."""
    if state.settings.known_errors is not None or not plan.determines.any():
        return [], []
    values, vocabulary = state.evidence.cells[rows], state.vocabularies[attribute]
    counts, codes = state.counts(attribute, plan.contexts), values[:, attribute]
    groups = counts.groups(values)[:, plan.determines]
    doubtful = (2 * counts.of(groups, codes) <= counts.totals(groups)) | (codes == MISSING)[:, None]
    doubtful = (doubtful & (groups >= 0)).any(axis=1)
    rows, values, codes = rows[doubtful], values[doubtful], codes[doubtful]
    standing = Standing.of(counts, values)
    outvoted = plan.determines & (standing.leaders > MISSING) & (standing.leaders != codes[:, None])
    outvoted &= 3 * standing.led >= standing.own

    flags = []
    for place in np.flatnonzero(outvoted.any(axis=0)).tolist():
        context = plan.contexts[place]
        names = " and ".join(state.columns[column] for column in context)
        dependency = f"rows with this {names} mostly have another {state.columns[attribute]}"
        flags.append(Flags(attribute, rows[outvoted[:, place]], dependency))
        # The fault may as well lie in the context.
        contradicting = rows[outvoted[:, place] & (codes != MISSING)]
        flags += [Flags(column, contradicting, dependency) for column in context if len(contradicting)]

    outvoted[outvoted.any(axis=1)] &= ~exceptional(state, attribute, plan, rows[outvoted.any(axis=1)])[
        :, None
    ]
    cell, place = np.nonzero(outvoted & (standing.led > standing.own) & (codes != MISSING)[:, None])
    true, seen = np.divmod(union(standing.leaders[cell, place] * np.int64(1 << 32) + codes[cell]), 1 << 32)
    typos = spelled_alike(vocabulary, true, seen)
    return flags, list(zip(vocabulary.strings[true[typos]], vocabulary.strings[seen[typos]], strict=True))


def _domains(
    state: State, attribute: int, plan: Plan, lessons: list[Lesson], rows: Ints, flagged: Ints, train: bool
) -> tuple[Ints, Domain | None, Domain | None]:
    """The misspelled cells, the domain to repair and the domain to train on."""
    observed, sample, misspelled = state.observed.cells[:, attribute], NO_ROWS, NO_ROWS
    known = state.settings.known_errors is not None
    if train:
        sample = spread(state.first_row, len(state), state.settings.training_cells)
        sample = sample[~state.marked(sample, attribute, DECIDED)]
    searched = flagged if known or plan.measurement else rows
    codes = observed[np.concatenate((searched, sample))]
    if not len(codes) and not train:
        return misspelled, None, None
    spelled = spellings(state, attribute, codes, plan, edits_for(state, lessons))
    if plan.measurement:
        flagged = flagged[state.marked(flagged, attribute, KNOWN_ERROR)]
    elif not known:
        doubted = spelled.doubt[spelled.places(observed[rows])] > LEAST_DOUBT
        misspelled = rows[doubted & ~state.marked(rows, attribute, DECIDED)]

    def domain(cells: Ints) -> Domain:
        return candidates(state, attribute, plan, spelled, cells, state.evidence.cells[cells])

    flagged = union(flagged, misspelled)
    return misspelled, domain(flagged) if len(flagged) else None, domain(sample) if train else None


def candidates(
    state: State, attribute: int, plan: Plan, spelled: Spellings, rows: Ints, values: Ints
) -> Domain:
    """The observed value, `OTHER`, missing, what the contexts hold, near spellings and common values."""
    observed, codes = state.observed.cells[rows, attribute], len(state.vocabularies[attribute])
    counts = state.counts(attribute, plan.contexts)
    commonest = most_frequent(state.frequencies(attribute), COMMON_CANDIDATES)
    if rulebook(state).about(attribute):  # A rule may forbid the commonest ones.
        commonest = most_frequent(state.frequencies(attribute), 3 * COMMON_CANDIDATES)
    others = np.hstack(
        (
            counts.likeliest(counts.groups(values), CONTEXT_CANDIDATES, codes),
            spelled.sources[spelled.places(observed)],
            np.tile(commonest, (len(rows), 1)),
        )
    )
    missing = MISSING if state.frequencies(attribute)[MISSING] else PAD
    always = np.column_stack((observed, np.full(len(rows), OTHER), np.full(len(rows), missing)))
    return domain_of(rows, values, np.hstack((always, np.where(others == MISSING, PAD, others))))
