"""Records what a review page asks for. This never waits for the engine, which applies the decisions later."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

import psycopg
import sqlalchemy as sa

from ihc_dagster.engine.encoding import ValueMapping
from ihc_dagster.engine.records import Spelling
from ihc_dagster.engine.spellings.rewording import has_word, is_one_word
from ihc_dagster.errors import InputError
from ihc_dagster.rules.columns import find_column
from ihc_dagster.service.cards.cards import short_hash
from ihc_dagster.service.cards.queue import Seen, lineage_of
from ihc_dagster.service.cards.requests import (
    CellsRequest,
    ClusterRequest,
    MergeRequest,
    PageRequest,
    ValueRequest,
    WordRequest,
)
from ihc_dagster.service.cards.value_cards import written_form
from ihc_dagster.service.dataset import DatasetService
from ihc_dagster.service.locks import lock_decisions
from ihc_dagster.service.reader import DatasetReader
from ihc_dagster.store.edit import recording
from ihc_dagster.store.edit.review import CellChoice
from ihc_dagster.store.postgres.locks import limit_waits
from ihc_dagster.store.records import meanings, rounds, spellings, stages, verdicts
from ihc_dagster.store.records.decisions import Action
from ihc_dagster.store.records.stages import Position

WAIT_SECONDS = 5


class RecordedRound(NamedTuple):
    """What became of some requests.

    Attributes:
        number: The new round, or None if nothing was recorded.
        changed: The ids of the requests that were left out, because their subject has changed.
    """

    number: int | None
    decisions: list[CellChoice | ValueMapping]
    changed: list[str]


@contextmanager
def _recording(service: DatasetService) -> Iterator[DatasetReader]:
    """Open a transaction that holds the decisions' lock. Only a rewrite holds that for long."""
    try:
        with service.database.engine.begin() as connection:
            limit_waits(connection, WAIT_SECONDS)
            lock_decisions(connection, service.name)
            reader = DatasetReader(connection, service.name)
            reader.require_exists()
            yield reader
    except sa.exc.OperationalError as error:
        if not isinstance(error.orig, psycopg.errors.LockNotAvailable):
            raise
        raise InputError(
            f"{service.name} is busy with a retraction, an erasure or a dry run. Nothing was recorded;"
            " try again when that is over."
        ) from None


def record(service: DatasetService, requests: Sequence[PageRequest], reviewer: str) -> RecordedRound:
    """Record the requests as one round, without those whose subject has changed since it was shown."""
    with _recording(service) as reader:
        for request in requests:
            _check_column(reader, request)
        lineage = lineage_of(reader.dataset)
        current = [request for request in requests if request.seen.lineage == lineage]
        outcomes: dict[str, Sequence[CellChoice | ValueMapping]] = {}
        outcomes |= _decide_cells(
            reader, [request for request in current if isinstance(request, CellsRequest)]
        )
        outcomes |= _decide_values(
            reader, [request for request in current if not isinstance(request, CellsRequest)]
        )

        decisions = [decision for of_request in outcomes.values() for decision in of_request]
        number = (
            recording.record_round(reader.connection, reader.dataset, decisions, reviewer)
            if decisions
            else None
        )
    return RecordedRound(
        number, decisions, [request.id for request in requests if request.id not in outcomes]
    )


def undo(service: DatasetService, number: int, reviewer: str) -> None:
    """Record the round that takes this one back."""
    with _recording(service) as reader:
        decisions = recording.decisions_that_undo(reader.connection, reader.dataset, number)
        recording.record_round(reader.connection, reader.dataset, decisions, reviewer, undoes=number)


def _check_column(reader: DatasetReader, request: PageRequest) -> None:
    columns = reader.dataset.columns
    if request.column >= len(columns):
        raise InputError(f"{reader.name} has no such column. Load the page again.")
    protected = {find_column(columns, name, "protected") for name in reader.dataset.settings.protected}
    if request.column in protected:
        raise InputError(f"{columns[request.column]} is protected, so its values never change.")


def _decide_cells(reader: DatasetReader, requests: list[CellsRequest]) -> dict[str, list[CellChoice]]:
    """Return the choices by the request's id, for each request whose cells are as they were shown."""
    if not requests:
        return {}
    groups = defaultdict(list)
    for cell in verdicts.open_proposals(
        reader.connection, reader.dataset, [request.old for request in requests]
    ):
        groups[cell.col, cell.old, cell.new, cell.is_waiting].append(cell.row)

    choices = {}
    for request in requests:
        versions = groups[request.column, request.old, request.new, request.is_waiting]
        if request.version is not None:
            versions = [version for version in versions if version == request.version]
        if short_hash(versions) == request.rows_hash:
            action, value = _choice_for(reader, request)
            choices[request.id] = [CellChoice(version, request.column, action, value) for version in versions]
    return choices


def _choice_for(reader: DatasetReader, request: CellsRequest) -> tuple[Action, str | None]:
    """Return the action and the value to record.

    A recorded rejection brings back exactly what came in. But a reviewer who rejects `Dog` → `Cat` does not
    ask for `DOG ` again, so a value that has a form gets that form.
    """
    if request.action != "reject":
        return request.action, request.new if request.action == "accept" else request.value
    for entry in spellings.entries_about(reader.connection, reader.dataset, request.column, [request.old]):
        if entry.value == request.old and entry.form not in (None, request.new):
            return "set", entry.form
    return "reject", None


def _texts_of(request: ValueRequest) -> list[str]:
    """Return the values that a request is about."""
    if isinstance(request, ClusterRequest):
        return [request.form, *request.members]
    return request.values if isinstance(request, MergeRequest) else []


def _decide_values(reader: DatasetReader, requests: list[ValueRequest]) -> dict[str, list[ValueMapping]]:
    """Return the mappings by the request's id, for each request whose values are as they were shown."""
    changes_since = cache(lambda column, seen: _ChangesSince(reader, column, seen))
    by_column = defaultdict(list)
    for request in requests:
        if not changes_since(request.column, request.seen).touch(request):
            by_column[request.column].append(request)

    mappings: dict[str, list[ValueMapping]] = {}
    for column, column_requests in by_column.items():
        clusters = _Clusters(reader, column, column_requests)
        mappings |= {request.id: clusters.mappings_for(request) for request in column_requests}
    return mappings


class _ChangesSince:
    """What batches and reviewers have done to a column's values since a page was shown."""

    def __init__(self, reader: DatasetReader, column: int, seen: Seen) -> None:
        position = Position(seen.batch, seen.turn)
        unseen = [
            mapping
            for mapping in meanings.after_round(reader.connection, reader.dataset, seen.round)
            if mapping.column == column
        ]
        self._unseen_words = {mapping.value.lower() for mapping in unseen if mapping.word}
        self._texts = {
            text for mapping in unseen if not mapping.word for text in (mapping.value, mapping.means)
        }

        self._replaced_words = [
            mapping.value for mapping in unseen if mapping.word and mapping.means != mapping.value
        ]

        # What the engine says about a decided value is no news: the page had it, or it is among the unseen.
        lines = rounds.lines_after(reader.connection, reader.dataset, position)
        decided = {line.old for line in lines if (line.scope, line.column) == ("value", column)}
        for entry in spellings.entries_after(reader.connection, reader.dataset, column, position):
            if entry.value not in decided:
                self._texts.update((entry.value, entry.form, entry.suggestion))

    def touch(self, request: ValueRequest) -> bool:
        """Tell whether any of the changes is about this request's values or word."""
        if isinstance(request, WordRequest):
            return request.word.lower() in self._unseen_words
        texts = _texts_of(request)
        is_reworded = any(has_word(text, word) for word in self._replaced_words for text in texts)
        return is_reworded or not self._texts.isdisjoint(texts)


class _Clusters:
    """The present clusters of the values that some requests name, from which it works out their mappings."""

    def __init__(self, reader: DatasetReader, column: int, requests: list[ValueRequest]) -> None:
        connection = reader.connection
        self._column = column
        texts = [text for request in requests for text in _texts_of(request)]
        texts += [_target_of(request) for request in requests]
        entries = spellings.entries_about(connection, reader.dataset, column, texts)
        # A suggested value may itself be written otherwise, and then has siblings under that form.
        forms = [entry.form for entry in entries if entry.form is not None and entry.suggestion is not None]
        entries += spellings.entries_about(connection, reader.dataset, column, forms) if forms else []
        self._entries = {entry.value: entry for entry in entries}

        judged = stages.last_finished_turn(connection, reader.dataset)
        waiting = {
            line.old: line.new
            for line in rounds.lines_after(connection, reader.dataset, judged)
            if (line.scope, line.column) == ("value", column)
        }
        self._just_decided = {value for value, means in waiting.items() if means is not None}

    def mappings_for(self, request: ValueRequest) -> list[ValueMapping]:
        if isinstance(request, WordRequest):
            if not is_one_word(request.word):
                raise InputError(
                    f"{request.word!r} is not one word. To change a whole value, tick it in the list."
                )
            return [ValueMapping(self._column, request.word, request.means, word=True)]
        if isinstance(request, MergeRequest):
            meanings_by_value = self._move(request.values, request.form)
        else:
            meanings_by_value = self._decide_cluster(request)
        return [ValueMapping(self._column, value, means) for value, means in meanings_by_value.items()]

    def _entry(self, value: str) -> Spelling:
        return self._entries.get(value) or Spelling(value)

    def _variants(self, form: str) -> list[str]:
        """List the values that the engine has merged into a form. Decided ones follow it by themselves."""
        return [
            entry.value
            for entry in self._entries.values()
            if entry.form == form and entry.kind != "decision" and entry.value not in self._just_decided
        ]

    def _move(self, forms: list[str], target: str) -> dict[str, str]:
        """Map whole clusters to a target, which then stands for itself, whatever it meant before."""
        moved = [form for form in forms if form != target and form]
        meanings_by_value = {value: target for form in moved for value in (form, *self._variants(form))}
        if meanings_by_value and (target in self._entries or target in self._just_decided):
            meanings_by_value[target] = target
        return meanings_by_value

    def _decide_cluster(self, request: ClusterRequest) -> dict[str, str]:
        members = [self._entry(value) for value in request.members]
        target = _target_of(request)
        meanings_by_value = self._move([request.form], target)
        if request.action == "reject":
            members = [member for member in members if member.suggestion is not None] or members

        for position, member in enumerate(members):
            belongs = request.action == "accept" and position not in request.taken_out
            if member.suggestion is None:
                meanings_by_value[member.value] = target if belongs else member.value
                continue
            # A suggested value has a cluster of its own, which moves or stays as a whole.
            own_form = written_form(member)
            for value in (member.value, own_form, *self._variants(own_form)):
                meanings_by_value[value] = target if belongs else own_form
        return meanings_by_value


def _target_of(request: ValueRequest) -> str:
    """Return the form that a request wants written."""
    if isinstance(request, WordRequest):
        return request.means
    if isinstance(request, ClusterRequest) and request.action == "accept" and request.new_form is not None:
        return request.new_form
    return request.form
