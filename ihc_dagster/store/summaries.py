"""What each stage reports about a batch, for the ledger, the Dagster UI, the marts and the report."""

import hashlib
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING
from ihc_dagster.engine.detection.detectors import flagged_cells
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Domain, FeatureMatrix, StageOutputs
from ihc_dagster.engine.robust import outlook
from ihc_dagster.engine.state import ABSENT, State

Summary = dict[str, Any]
SAMPLE, MERGES = 8, 100


def _batches(state: State, work: StageOutputs) -> Summary:
    return {
        "rows": len(work.batches.codes),
        "removed_rows": len(work.batches.removed),
        "first_row": state.batch_start,
        "rows_so_far": len(state),
    }


def _spellings(state: State, work: StageOutputs) -> Summary:
    merged, cells, suggested, placeholders, new = 0, 0, 0, Counter[str](), list[list[Any]]()
    for column, spelling in ((c, each) for c, each in enumerate(state.spellings) if each.entries):
        counts, entries = state.raw_frequencies(column), spelling.entries
        merged, cells = merged + len(spelling.merged), cells + int(counts[list(spelling.merged)].sum())
        suggested += len(spelling.suggested)
        for code in spelling.placeholders:
            placeholders[entries[code].value.strip()] += int(counts[code])
        for entry in (each for each in work.spellings.changes.get(column, ()) if each.form is not None):
            if own := state.vocabularies[column].code(entry.value):
                new.append([state.columns[column], entry.value, entry.form, int(counts[own]), entry.reason])
    return {
        "merged_values": merged,
        "respelled_cells": cells,
        "suggested_merges": suggested,
        "placeholder_cells": placeholders.total(),
        "placeholders": dict(placeholders.most_common(SAMPLE)),
        "sample": sorted(new, key=lambda line: -line[3])[:MERGES],
    }


def _detections(state: State, work: StageOutputs) -> Summary:
    found = work.detections
    reasons = Counter[str]()
    for flags in found.flags:
        reasons[flags.reason] += len(flags.rows)
    return {
        "flagged_cells": int(flagged_cells(state, found.rows, found.flags).sum()),
        "old_rows_revisited": int((found.rows < state.batch_start).sum()),
        "reasons": dict(reasons.most_common(SAMPLE)),
    }


def _stats(state: State, work: StageOutputs) -> Summary:
    stats = work.stats
    correlations = [stats.correlation[a, b] for a, partners in enumerate(stats.partners) for b in partners]
    return {
        "distinct_values": sum(len(vocabulary) - 1 for vocabulary in state.vocabularies),
        "pair_tables": len(correlations),
        "mean_correlation": round(float(np.mean(correlations)), 4) if correlations else 0.0,
    }


def _drift(state: State, work: StageOutputs) -> Summary:
    drift, names = work.drift, state.columns
    return {
        "measure": {"wkl": "wKL", "ikl": "iKL", "none": "wKL (not gating)"}[state.settings.drift],
        "drift": round(float(drift.figures.max()), 6),
        "threshold": state.settings.threshold,
        "figures": dict(zip(names, drift.figures.round(6).tolist(), strict=True)),
        "retrain": [names[a] for a in drift.retrain],
        "without_model": [names[a] for a in drift.untrained],
        "forced": drift.forced,
    }


def _structure(state: State, work: StageOutputs) -> Summary:
    names = state.columns
    found: list[list[Any]] = [
        [", ".join(names[column] for column in context), names[a], round(float(strength), 4)]
        for a, structure in state.modelled(work.stats.roles).items()
        for context, strength, sure in zip(
            structure.contexts, structure.strength, structure.determines, strict=True
        )
        if sure
    ]
    return {
        "columns_fitted": sum(each.batch == state.batch for each in work.structure.fitted.values()),
        "dependencies": len(found),
        "strongest": sorted(found, key=lambda each: -each[2])[:MERGES] if work.structure.fitted else [],
    }


def _domains(state: State, work: StageOutputs) -> Summary:
    def cells(domains: dict[int, Domain]) -> int:
        return sum(len(domain.rows) for domain in domains.values())

    domains = work.domains
    return {
        "cells_to_repair": sum(len(each.rows) for each in (domains.suspects or domains.repair).values()),
        "training_cells": cells(domains.training),
        "candidates": sum(len(d.candidates) for d in (*domains.repair.values(), *domains.training.values())),
    }


def _features(state: State, work: StageOutputs) -> Summary:
    def values(designs: dict[int, FeatureMatrix]) -> int:
        return sum(design.matrix.size for design in designs.values())

    return {
        "repair_features": values(work.features.repair),
        "training_features": values(work.features.training),
    }


def _models(state: State, work: StageOutputs) -> Summary:
    trained, settings = (
        work.models.models,
        hashlib.sha256(state.settings.model_dump_json().encode()).hexdigest(),
    )
    return {
        "trainings": len(trained),
        "training_cells": sum(model.training_cells for model in trained.values()),
        "trained": {state.columns[a]: model.version for a, model in trained.items()},
        "version": f"{settings[:8]}-{sum(state.versions)}",
    }


def _dirt(state: State) -> Summary:
    """Of the batch's own cells: how many were changed or doubted, and how many stay empty."""
    own = slice(state.batch_start, None)
    there, now = state.marks.view[own] & ABSENT == 0, state.repaired.cells[own]
    wrong = there & ((now != state.raw.cells[own]) | (state.suggested.view[own] > 0))
    return {
        "cells": int(there.sum()),
        "wrong_cells": int(wrong.sum()),
        "empty_cells": int((there & ~wrong & (now == MISSING)).sum()),
    }


def _standing(state: State) -> list[int]:
    """In the whole table, without decided cells: repairs, suggestions, and the repairs of
    respelled values."""
    repairs = respelled = 0
    for spelling, counts in zip(state.spellings, (each.view for each in state.repair_counts), strict=True):
        repairs += int(counts.sum())
        respelled += int(counts[spelling.forms(len(counts))[: len(counts)] != np.arange(len(counts))].sum())
    return [repairs, state.suggestions, respelled]


def _repairs(state: State, work: StageOutputs) -> Summary:
    entries = work.repairs.entries
    kinds = Counter(entry.kind for entry in entries)
    repairs = [entry for entry in entries if entry.kind == "repair"]
    sample = [
        [e.row, state.columns[e.column], state.vocabularies[e.column].texts[old], e.value, e.confidence]
        for e in repairs[:: max(1, len(repairs) // SAMPLE)][:SAMPLE]
        for old in [state.raw.cells[e.row, e.column]]
    ]
    roles = list(work.stats.roles)
    structures = state.modelled(roles)
    for attribute in (a for a, structure in structures.items() if structure.measurement):
        roles[attribute] = "measurement"
    return {
        "flagged_cells": len(work.repairs.flagged.rows),
        "repairs": kinds["repair"],
        **_dirt(state),
        "standing": _standing(state),
        "withdrawn": kinds["withdrawal"],
        "suggestions": sum(entry.suggestion is not None for entry in entries),
        "sample": sample,
        "warnings": work.repairs.notes + rulebook(state).warnings() + outlook.warnings(state, structures),
        "error_rates": {state.columns[a]: round(outlook.error_rate(s), 5) for a, s in structures.items()},
        "unpredictable": [state.columns[a] for a, s in structures.items() if outlook.is_unpredictable(s)],
        "left_alone": {n: role for n, role in zip(state.columns, roles, strict=True) if role != "category"},
    }


SUMMARIES: dict[str, Callable[[State, StageOutputs], Summary]] = {
    "batches": _batches,
    "spellings": _spellings,
    "detections": _detections,
    "stats": _stats,
    "drift": _drift,
    "structure": _structure,
    "domains": _domains,
    "features": _features,
    "models": _models,
    "repairs": _repairs,
}
