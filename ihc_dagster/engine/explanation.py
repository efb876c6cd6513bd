"""Why a cell holds what it holds, in plain words, from the grounds recorded with each verdict."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from typing import Any, NamedTuple

import pyarrow as pa

from ihc_dagster.engine.row_keys import key_labels


class CellEvent(NamedTuple):
    """A line of the ledger, for one cell."""

    batch: int
    kind: str
    value: str | None
    suggestion: str | None
    confidence: float
    model: int | None
    detail: Mapping[str, Any]
    reviewer: str | None = None
    decided_at: dt.datetime | None = None
    """Only a person's decision has this, or the undoing of one."""


class FormEvent(NamedTuple):
    """A line of the ledger of forms, for one value."""

    batch: int
    kind: str
    form: str | None
    suggestion: str | None
    confidence: float
    reason: str
    reviewer: str | None = None
    decided_at: dt.datetime | None = None


def merge_evidence(value: str, form: str, reason: str) -> str:
    """Return the sentence that explains a merge of spellings."""
    return f"{value!r} becomes {quoted(form)} wherever it stands, since it {reason}"


@lru_cache(maxsize=1 << 12)
def quoted(text: str | None) -> str:
    return repr(text) if text and text.strip() else "nothing"


def evidence(column: str, old: str, detail: Mapping[str, Any], columns: Sequence[str]) -> list[str]:
    """Put the stored `detail` of a verdict into sentences.

    >>> evidence("city", "Chicag", {"best": "Chicago", "groups": [[[[0, "60614"]], 41, 0, 42]]}, ["zip"])
    ["41 of the 42 other rows with this zip (60614) say 'Chicago'"]
    """
    best = detail.get("best")
    sentences = []
    for context, for_best, for_old, total in detail.get("groups", ()):
        if for_best or for_old:
            group = " and ".join(f"{columns[number]} ({value})" for number, value in context) or "dataset"
            rows = f"of the {total} other rows" if total > 1 else "other row"
            count, value = (for_best, best) if for_best else (for_old, old)
            sentence = f"{count} {rows} with this {group} {_say(count)} {quoted(value)}"
            if for_best and for_old:
                sentence += f"; {for_old} {_say(for_old)} {quoted(old)}"
            sentences.append(sentence)
    if best and "column" in detail:
        for_best, for_old = detail["column"]
        sentences.append(
            f"in all of {column}, {for_best} {_say(for_best)} {quoted(best)}"
            f" and {for_old} {_say(for_old)} {quoted(old)}"
        )
    if "refused" in detail:
        sentences.append(f"a repair would break the rule `{detail['refused']}`")
    if "held" in detail:
        why = detail["held"]
        if why is True:  # As 0.1.0 and 0.2.0 stored it.
            why = "no dependency or spelling clearly rules it out" if best else "the repair would erase it"
        sentences.append(f"the value is left to a person, since {why}")
    return sentences


def _say(rows: int) -> str:
    return "says" if rows == 1 else "say"


@dataclass(frozen=True)
class Explanation:
    """One cell's story. `print` it, or read its fields.

    Attributes:
        row: The row's position in the dataset, from 0.
        column: The column's name.
        key: The row's value in the key column, if one is named. For several, `day=2025-03-01, store=S01`.
        observed: What came in.
        value: What the cleaned table holds.
        status: `unflagged`, `kept`, `suggestion`, `repair`, `withdrawal` or `decision`.
            A merge is a `repair`.
        confidence: That of the repair or suggestion.
        reasons: Why the cell was flagged.
        candidates: The likeliest values with their probabilities.
        evidence: The counts behind the verdict, as they were when it was reached.
        model_version: The version of the column's model that reached it.
        history: One line for each verdict and decision, oldest first.
    """

    row: int
    column: str
    key: str | None
    observed: str
    value: str
    status: str
    confidence: float | None
    reasons: list[str]
    candidates: list[tuple[str, float]]
    evidence: list[str]
    model_version: int | None
    history: list[str]

    def __str__(self) -> str:
        sections = {
            "Came in as": [quoted(self.observed)],
            "Now": [f"{quoted(self.value)} ({_STATUS[self.status]})"],
            "Flagged as": self.reasons,
            "Candidates": [f"{chance:6.1%}  {quoted(value)}" for value, chance in self.candidates],
            "Evidence": self.evidence,
            "Model": [f"version {self.model_version}"] if self.model_version else [],
            "History": self.history,
        }
        lines = [f"Row {self.row}{'' if self.key is None else f' (key {self.key})'}, column {self.column}"]
        for title, texts in sections.items():
            lines += [f"  {'' if place else title:<12}{text}" for place, text in enumerate(texts)]
        return "\n".join(lines)


_STATUS = {
    "unflagged": "never flagged",
    "kept": "flagged, and kept",
    "suggestion": "kept, with a suggestion",
    "repair": "repaired",
    "withdrawal": "a repair was withdrawn",
    "decision": "decided by a person",
}


def _line(event: CellEvent) -> str:
    """Return an event's line of the history."""
    if event.decided_at:
        choice = "chose what came in" if event.value is None else f"chose {quoted(event.value)}"
        act = choice if event.kind == "decision" else "took the decision back"
        time = f"{event.decided_at.astimezone():%Y-%m-%d %H:%M}"
        return f"batch {event.batch}: {event.reviewer or 'a person'} {act}, on {time}"
    doing = {
        "kept": "kept",
        "suggestion": "kept",
        "withdrawal": "repair withdrawn",
        "repair": f"repaired to {quoted(event.value)}, confidence {event.confidence:.3f}",
        "decision": f"a person chose {'what came in' if event.value is None else quoted(event.value)}",
    }[event.kind]
    if event.suggestion is not None:
        doing += f"; suggested {quoted(event.suggestion)}, confidence {event.confidence:.3f}"
    return f"batch {event.batch}: {doing}"


def _of_value(value: str, line: FormEvent) -> CellEvent:
    """Return what a line of the ledger of forms says about each cell that holds the value."""
    if line.form is not None:
        kind = "repair"
        sentence = merge_evidence(value, line.form, line.reason)
    elif line.suggestion is not None:
        kind = "suggestion"
        sentence = f"{value!r} may be {line.suggestion!r}, since it {line.reason}"
    else:
        kind = "kept" if line.reason else "withdrawal"
        sentence = f"{value!r} {line.reason or 'is a value of its own'}"
    kind = "decision" if line.kind == "decision" else kind
    return CellEvent(
        line.batch,
        kind,
        line.form,
        line.suggestion,
        line.confidence,
        None,
        {"spelling": sentence},
        line.reviewer,
        line.decided_at,
    )


def _in_order(*histories: Sequence[CellEvent]) -> list[CellEvent]:
    """Merge histories by batch. Within a batch, each event goes by the latest decision at or before it."""
    timed = []
    for history in histories:
        for batch, events in groupby(history, lambda event: event.batch):
            moment = 0.0
            for event in events:
                moment = event.decided_at.timestamp() if event.decided_at else moment
                timed.append(((batch, moment), event))
    return [event for _, event in sorted(timed, key=lambda item: item[0])]


def explain(
    row: int,
    column: int,
    cells: Sequence[str],
    columns: Sequence[str],
    key: Sequence[int],
    events: Sequence[CellEvent],
    respellings: Sequence[FormEvent],
) -> Explanation:
    """Tell one cell's story.

    `cells` is its row as it came in. `events` are the cell's and `respellings` its value's, oldest first.
    """
    old = cells[column]
    value_events = [_of_value(old, line) for line in respellings]
    last = events[-1] if events else CellEvent(0, "unflagged", None, None, 0, None, {})
    verdict = next((event for event in reversed(events) if not event.decided_at), last)
    # A cell's own repair or decision comes before its value's form.
    cell_is_unchanged = last.kind != "decision" and last.value is None
    if value_events and cell_is_unchanged and (value_events[-1].value is not None or not events):
        last = value_events[-1]
    sentences = [value_events[-1].detail["spelling"]] if value_events else []
    return Explanation(
        row=row,
        column=columns[column],
        key=key_labels(pa.table([[text] for text in cells], list(columns)), key)[0].as_py() if key else None,
        observed=old,
        value=old if last.value is None else last.value,
        status=last.kind,
        confidence=last.confidence if last.value is not None or last.suggestion is not None else None,
        reasons=list(verdict.detail.get("reasons", ())),
        candidates=[(value, chance) for value, chance in verdict.detail.get("candidates", ())],
        evidence=sentences + evidence(columns[column], old, verdict.detail, columns),
        model_version=verdict.model,
        history=[_line(event) for event in _in_order(value_events, events)],
    )
