"""Makes the summary that each stage reports. The ledger stores it as JSON, so its keys must stay.

The Dagster UI, the marts, the alerts and the report read them. Each function is named for its stage.
"""

import hashlib
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING
from ihc_dagster.engine.column_counts import count_column
from ihc_dagster.engine.detection.detectors import flagged_cells
from ihc_dagster.engine.detection.rulebook import rulebook
from ihc_dagster.engine.records import Domain, FeatureMatrix, LedgerEntry, StageOutputs
from ihc_dagster.engine.robust import column_quality
from ihc_dagster.engine.state import ABSENT, State

Summary = dict[str, Any]
SHORT_LIST = 8
LONG_LIST = 100
"""A summary lists at most so many examples: few repairs, reasons and placeholders, but many merges."""
_DRIFT_MEASURES = {"wkl": "wKL", "ikl": "iKL", "none": "wKL (not gating)"}


def _batches(state: State, outputs: StageOutputs) -> Summary:
    return {
        "rows": len(outputs.batches.codes),
        "removed_rows": len(outputs.batches.removed),
        "first_row": state.batch_start,
        "rows_so_far": len(state),
    }


def _spellings(state: State, outputs: StageOutputs) -> Summary:
    """Count the table's merges, and list this turn's largest as [column, value, form, cells, reason]."""
    merged_values = respelled_cells = suggested_merges = 0
    placeholders = Counter[str]()
    new_merges: list[list[Any]] = []
    for column, spelling_map in enumerate(state.spellings):
        if not spelling_map.entries:
            continue
        cell_counts = state.raw_frequencies(column)
        merged_values += len(spelling_map.merged)
        respelled_cells += int(cell_counts[list(spelling_map.merged)].sum())
        suggested_merges += len(spelling_map.suggested)
        for code in spelling_map.placeholders:
            placeholders[spelling_map.entries[code].value.strip()] += int(cell_counts[code])
        for entry in outputs.spellings.changes.get(column, ()):
            if entry.form is None:
                continue
            if value_code := state.vocabularies[column].code(entry.value):
                cells = int(cell_counts[value_code])
                new_merges.append([state.columns[column], entry.value, entry.form, cells, entry.reason])
    new_merges.sort(key=lambda merge: -merge[3])
    return {
        "merged_values": merged_values,
        "respelled_cells": respelled_cells,
        "suggested_merges": suggested_merges,
        "placeholder_cells": placeholders.total(),
        "placeholders": dict(placeholders.most_common(SHORT_LIST)),
        "sample": new_merges[:LONG_LIST],
    }


def _detections(state: State, outputs: StageOutputs) -> Summary:
    detections = outputs.detections
    reasons = Counter[str]()
    for flags in detections.flags:
        reasons[flags.reason] += len(flags.rows)
    return {
        "flagged_cells": int(flagged_cells(state, detections.rows, detections.flags).sum()),
        "old_rows_revisited": int((detections.rows < state.batch_start).sum()),
        "reasons": dict(reasons.most_common(SHORT_LIST)),
    }


def _stats(state: State, outputs: StageOutputs) -> Summary:
    stats = outputs.stats
    correlations = []
    for column, partners in enumerate(stats.partners):
        correlations += [stats.correlation[column, partner] for partner in partners]
    return {
        "distinct_values": sum(len(vocabulary) - 1 for vocabulary in state.vocabularies),  # Missing is none.
        "pair_tables": len(correlations),
        "mean_correlation": round(float(np.mean(correlations)), 4) if correlations else 0.0,
    }


def _drift(state: State, outputs: StageOutputs) -> Summary:
    drift = outputs.drift
    return {
        "measure": _DRIFT_MEASURES[state.settings.drift],
        "drift": round(float(drift.figures.max()), 6),
        "threshold": state.settings.threshold,
        "figures": dict(zip(state.columns, drift.figures.round(6).tolist(), strict=True)),
        "retrain": [state.columns[column] for column in drift.retrain],
        "without_model": [state.columns[column] for column in drift.untrained],
        "forced": drift.forced,
    }


def _structure(state: State, outputs: StageOutputs) -> Summary:
    """Count the dependencies. If any column was fitted, list the strongest as [context, column, strength]."""
    dependencies: list[list[Any]] = []
    for column, structure in state.modelled(outputs.stats.roles).items():
        contexts = zip(structure.contexts, structure.strength, structure.determines, strict=True)
        for context, strength, determines in contexts:
            if determines:
                context_names = ", ".join(state.columns[other] for other in context)
                dependencies.append([context_names, state.columns[column], round(float(strength), 4)])
    dependencies.sort(key=lambda dependency: -dependency[2])
    fitted = outputs.structure.fitted
    return {
        "columns_fitted": sum(structure.batch == state.batch for structure in fitted.values()),
        "dependencies": len(dependencies),
        "strongest": dependencies[:LONG_LIST] if fitted else [],
    }


def _domains(state: State, outputs: StageOutputs) -> Summary:
    def count_candidates(domains_by_column: dict[int, Domain]) -> int:
        return sum(len(domain.candidates) for domain in domains_by_column.values())

    domains = outputs.domains
    return {
        "cells_to_repair": sum(len(cells.rows) for cells in (domains.suspects or domains.repair).values()),
        "training_cells": sum(len(domain.rows) for domain in domains.training.values()),
        "candidates": count_candidates(domains.repair) + count_candidates(domains.training),
    }


def _features(state: State, outputs: StageOutputs) -> Summary:
    def count_numbers(features_by_column: dict[int, FeatureMatrix]) -> int:
        return sum(features.matrix.size for features in features_by_column.values())

    return {
        "repair_features": count_numbers(outputs.features.repair),
        "training_features": count_numbers(outputs.features.training),
    }


def _models(state: State, outputs: StageOutputs) -> Summary:
    trained = outputs.models.models
    settings_digest = hashlib.sha256(state.settings.model_dump_json().encode()).hexdigest()
    return {
        "trainings": len(trained),
        "training_cells": sum(model.training_cells for model in trained.values()),
        "trained": {state.columns[column]: model.version for column, model in trained.items()},
        "version": f"{settings_digest[:8]}-{sum(state.versions)}",
    }


def _repairs(state: State, outputs: StageOutputs) -> Summary:
    entries = outputs.repairs.entries
    repairs = [entry for entry in entries if entry.kind == "repair"]
    roles = list(outputs.stats.roles)
    structures = state.modelled(roles)
    for column, structure in structures.items():
        if structure.measurement:
            roles[column] = "measurement"
    names = state.columns
    return {
        "flagged_cells": len(outputs.repairs.flagged.rows),
        "repairs": len(repairs),
        **_count_dirty_cells(state),
        "standing": _count_verdicts_in_force(state),
        "by_column": [count_column(state, column) for column in range(len(names))],
        "withdrawn": sum(entry.kind == "withdrawal" for entry in entries),
        "suggestions": sum(entry.suggestion is not None for entry in entries),
        "sample": _sample_repairs(state, repairs),
        "warnings": outputs.repairs.notes
        + rulebook(state).warnings()
        + column_quality.warnings(state, structures),
        "error_rates": {
            names[column]: round(column_quality.error_rate(structure), 5)
            for column, structure in structures.items()
        },
        "unpredictable": [
            names[column]
            for column, structure in structures.items()
            if column_quality.is_unpredictable(structure)
        ],
        "left_alone": {name: role for name, role in zip(names, roles, strict=True) if role != "category"},
    }


def _sample_repairs(state: State, repairs: list[LedgerEntry]) -> list[list[Any]]:
    """Pick a few repairs at even distances, each as [version, column, old, new, confidence]."""
    stride = max(1, len(repairs) // SHORT_LIST)
    sample = []
    for repair in repairs[::stride][:SHORT_LIST]:
        old_code = state.raw.cells[repair.row, repair.column]
        old = state.vocabularies[repair.column].texts[old_code]
        sample.append([repair.row, state.columns[repair.column], old, repair.value, repair.confidence])
    return sample


def _count_dirty_cells(state: State) -> Summary:
    """Count the batch's cells, those that were changed or have a suggestion, and those that stay empty."""
    batch = slice(state.batch_start, None)
    repaired = state.repaired.cells[batch]
    is_present = state.marks.view[batch] & ABSENT == 0
    is_wrong = is_present & ((repaired != state.raw.cells[batch]) | (state.suggested.view[batch] > 0))
    return {
        "cells": int(is_present.sum()),
        "wrong_cells": int(is_wrong.sum()),
        "empty_cells": int((is_present & ~is_wrong & (repaired == MISSING)).sum()),
    }


def _count_verdicts_in_force(state: State) -> list[int]:
    """Count the whole table's repairs, its suggestions, and its repairs of respelled values.

    Decided cells are left out. `read/totals.py` uses these counts, so that it need not read the ledger.
    """
    repairs = repairs_of_respelled = 0
    for spelling_map, repair_counts in zip(state.spellings, state.repair_counts, strict=True):
        counts_by_code = repair_counts.view
        code_count = len(counts_by_code)
        is_respelled = spelling_map.forms(code_count)[:code_count] != np.arange(code_count)
        repairs += int(counts_by_code.sum())
        repairs_of_respelled += int(counts_by_code[is_respelled].sum())
    suggestions = sum(int(counts.view.sum()) for counts in state.suggestion_counts)
    return [repairs, suggestions, repairs_of_respelled]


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
