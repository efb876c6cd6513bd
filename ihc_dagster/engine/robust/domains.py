"""The robust model's domains: find the suspects that no rule names, then give each cell candidates."""

from collections.abc import Iterator

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, NO_ROWS, Ints, spread, union
from ihc_dagster.engine.detection.detectors import flagged_cells
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Domain, Domains, Flags, Lesson, Plan, Work
from ihc_dagster.engine.robust.errors.edits import spelled_alike
from ihc_dagster.engine.robust.errors.lexicon import lexicon
from ihc_dagster.engine.robust.errors.neighbours import most_frequent
from ihc_dagster.engine.robust.errors.rates import ceiling, with_table_rates
from ihc_dagster.engine.robust.exceptions import exceptional
from ihc_dagster.engine.robust.plan import Standing, is_stale, make_plan, recount, under_ceiling
from ihc_dagster.engine.robust.sources import Vote, sources
from ihc_dagster.engine.robust.words import word_counts
from ihc_dagster.engine.runner import Runner
from ihc_dagster.engine.scoring.ragged import PAD, domain_of
from ihc_dagster.engine.state import DECIDED, KNOWN_ERROR, State

OTHER = -2
"""The candidate that stands for every value not listed, seen or not."""
CONTEXT_CANDIDATES, COMMON_CANDIDATES = 6, 2
LARGE_MINORITY = 10
LEAST_DOUBT = 0.2
MOST_LESSONS = 2000


def generate(state: State, work: Work, runner: Runner) -> Domains:
    rows, retrain = work.detections.rows, work.drift.retrain
    plans = {a: m.plan for a, m in state.models.items() if m.plan and work.stats.roles[a] == "category"}
    stale = {a: (plan, work.stats) for a, plan in plans.items() if a not in retrain and is_stale(state, plan)}
    counted = runner.map(recount, state, stale) | runner.map(
        make_plan, state, dict.fromkeys(retrain, (work.stats,))
    )
    plans |= counted
    everyone = [plans[a] for a in sorted(plans)]
    plans |= runner.map(
        under_ceiling, state, {a: (plan, ceiling(plan, everyone)) for a, plan in counted.items()}
    )
    plans = {a: with_table_rates(state, a, plans) for a in sorted(plans)}

    screened = runner.map(_contradictions, state, {a: (plan, rows) for a, plan in plans.items()})
    flags = [found for contradictions, _ in screened.values() for found in contradictions]
    taught = dict.fromkeys(lesson for _, lessons in screened.values() for lesson in lessons)
    taught |= dict.fromkeys(each for each in _slips_merged(work) if each not in state.lessons)
    lessons = list(taught)[: MOST_LESSONS - len(state.lessons)]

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


def _slips_merged(work: Work) -> Iterator[Lesson]:
    """What the spellings level found added to a value, other columns may suffer too."""
    for entry in (entry for entries in work.spellings.changes.values() for entry in entries):
        if entry.form and entry.kind == "spelling" and entry.value.startswith(entry.form):
            yield entry.form, entry.value


def _contradictions(state: State, attribute: int, plan: Plan, rows: Ints) -> tuple[list[Flags], list[Lesson]]:
    """Cells that go against a dependency, and the misspellings that the clearest of them show."""
    if state.settings.known_errors is not None:
        return [], []
    found = sources(state, attribute, plan)
    if not plan.determines.any() and not found:
        blank = rows[state.evidence.cells[rows, attribute] == MISSING] if plan.lost_blanks else NO_ROWS
        reason = "it is missing, in a column that seldom is"
        learning = plan.batch == state.batch and len(state.lessons) < MOST_LESSONS and not plan.measurement
        lessons = lexicon(state, attribute, plan, []).lessons() if learning else []
        return [Flags(attribute, blank, reason)] if len(blank) else [], [
            n for n in lessons if n not in state.lessons
        ]
    values, vocabulary = state.evidence.cells[rows], state.vocabularies[attribute]
    counts, codes = state.counts(attribute, plan.contexts), values[:, attribute]
    if found:
        winners, source = Vote(state, attribute, found, rows).winners, state.columns[found.column]
        reason = f"rows with a more reliable {source} say otherwise" + (
            f", under the rule `{found.rule.text}`" if found.rule else ""
        )
        return [Flags(attribute, rows[(winners > MISSING) & (winners != codes)], reason)], []
    groups = counts.groups(values)[:, plan.determines]
    doubtful = (2 * counts.of(groups, codes) <= counts.totals(groups)) | (codes == MISSING)[:, None]
    doubtful = (doubtful & (groups >= 0)).any(axis=1)
    rows, values, codes = rows[doubtful], values[doubtful], codes[doubtful]
    standing = Standing.of(counts, values)
    outvoted = plan.determines & (standing.leaders > MISSING) & (standing.leaders != codes[:, None])
    outvoted &= 3 * standing.led >= standing.own
    # A large minority is a second real value, unless a rule or its spelling says otherwise.
    outvoted &= (
        (standing.own < LARGE_MINORITY)
        | (5 * standing.own < standing.led)
        | ((codes == MISSING) | lexicon(state, attribute, plan, []).moved[codes])[:, None]
    )

    flags = []
    for place in np.flatnonzero(outvoted.any(axis=0)).tolist():
        context = plan.contexts[place]
        names = " and ".join(state.columns[column] for column in context)
        dependency = f"rows with this {names} mostly have another {state.columns[attribute]}"
        flags.append(Flags(attribute, rows[outvoted[:, place]], dependency))

    if len(state.lessons) >= MOST_LESSONS:
        return flags, []
    cell, at = np.nonzero(outvoted & (standing.led > 2 * standing.own) & (codes != MISSING)[:, None])
    true, seen = standing.leaders[cell, at], codes[cell]
    pairs = zip(vocabulary.strings[true], vocabulary.strings[seen], strict=True)
    typos = np.flatnonzero([lesson not in state.lessons for lesson in pairs])
    frequencies = state.frequencies(attribute)
    typos = typos[frequencies[true[typos]] > frequencies[seen[typos]]]
    if plan.lookalikes > 0.5:  # Among such codes, a near miss that recurs is another real code.
        typos = typos[frequencies[seen[typos]] == 1]
    if plan.open_ended:
        typos = typos[~vocabulary.differ_in_digits(true[typos], seen[typos])]
    typos = typos[spelled_alike(vocabulary, true[typos], seen[typos])]
    typos = typos[~exceptional(state, attribute, plan, rows[cell[typos]])]
    return flags, list(zip(vocabulary.strings[true[typos]], vocabulary.strings[seen[typos]], strict=True))


def _domains(
    state: State, attribute: int, plan: Plan, lessons: list[Lesson], rows: Ints, flagged: Ints, train: bool
) -> tuple[Ints, Domain | None, Domain | None]:
    """The misspelled cells, the domain to repair and the domain to train on."""
    misspelled, training = NO_ROWS, None
    if plan.measurement and not rulebook(state).lookups(attribute):
        no_number = np.isnan(state.vocabularies[attribute].numbers[state.observed.cells[flagged, attribute]])
        flagged = flagged[state.marked(flagged, attribute, KNOWN_ERROR) | (no_number & plan.determines.any())]
    elif state.settings.known_errors is None:
        doubt = lexicon(state, attribute, plan, lessons).doubt(state.observed.cells[rows, attribute])
        misspelled = rows[(doubt > LEAST_DOUBT) & ~state.marked(rows, attribute, DECIDED)]
    if train:
        sample = spread(state.first_row, len(state), state.settings.training_cells)
        sample = sample[~state.marked(sample, attribute, DECIDED)]
        training = candidates(state, attribute, plan, lessons, sample, state.evidence.cells[sample])
    flagged = union(flagged, misspelled)
    if not len(flagged):
        return misspelled, None, training
    return (
        misspelled,
        candidates(state, attribute, plan, lessons, flagged, state.evidence.cells[flagged]),
        training,
    )


def candidates(
    state: State, attribute: int, plan: Plan, lessons: list[Lesson], rows: Ints, values: Ints
) -> Domain:
    """The observed value, `OTHER`, missing, what the contexts hold, near spellings and common values."""
    observed, frequencies = state.observed.cells[rows, attribute], state.frequencies(attribute)
    counts = state.counts(attribute, plan.contexts)
    # A one-row rule may forbid the commonest values.
    restricted = any(rule.pair is None for rule in rulebook(state).about(attribute))
    others = [
        counts.likeliest(counts.groups(values), CONTEXT_CANDIDATES, len(frequencies)),
        lexicon(state, attribute, plan, lessons).near(observed),
        np.tile(most_frequent(frequencies, COMMON_CANDIDATES * (4 if restricted else 1)), (len(rows), 1)),
    ]
    if found := sources(state, attribute, plan):
        others.append(Vote(state, attribute, found, rows).winners[:, None])
    others += [rule.wanted(values)[:, None] for rule in rulebook(state).lookups(attribute)]
    others += [word_counts(state, attribute, c).likeliest(values, 3, len(frequencies)) for c in plan.wordy]
    listed = np.hstack(others)
    missing = MISSING if frequencies[MISSING] else PAD
    always = np.column_stack((observed, np.full(len(rows), OTHER), np.full(len(rows), missing)))
    return domain_of(rows, values, np.hstack((always, np.where(listed == MISSING, PAD, listed))))
