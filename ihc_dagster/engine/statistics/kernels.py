"""The compiled loops behind `Counts`.

One hash table holds two kinds of node. A *group* is one combination of a context's values; an *entry*
is one target value within a group. Nodes are found by a 64-bit hash of what they stand for.
"""

import math

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints
from ihc_dagster.engine.coded.compiled import inlined, kernel
from ihc_dagster.engine.coded.hashing import free_slots, mix, slot_of

# A node's fields. LINK is a group's first entry, or an entry's next one. PARENT is an entry's group,
# or -1 - context for a group.
COUNT, SAVED, VALUE, PARENT, LINK, FRONT = range(6)
# Stray values make a group's list ever longer. So a long one has a short list too: FRONT links the entries
# whose count has passed the group's BAR. It holds the next entry + 2, so that 0 means "not listed".
BAR, LONG_LIST = VALUE, 32
# A context's running sums. They are fixed-point integers, so the order of updates cannot change them.
ROWS, ENTRY_SUM, GROUP_SUM, CROSS_SUM, UNSEEN, SAVED_ROWS = range(6)
SCALE = float(1 << 24)
PSEUDO_COUNT = 0.5
"""What a pair that the saved distribution lacks counts there."""

LOGS = np.round(np.log(np.maximum(np.arange(1 << 14), PSEUDO_COUNT)) * SCALE).astype(np.int64)


@inlined
def fixed_log(count: int, logs: Ints) -> int:
    return logs[count] if count < len(logs) else np.int64(math.log(count) * SCALE + 0.5)  # type: ignore[return-value]


@inlined
def _growth(count: int, step: int, logs: Ints) -> int:
    """Of count · ln count."""
    return (count + step) * fixed_log(count + step, logs) - count * fixed_log(count, logs)


@inlined
def _hash_groups(keys: Ints, values: Ints, contexts: Ints, context: int, lowest: int) -> None:
    """Fill in the hash of each row's group; 0 if one of its codes is below `lowest`."""
    keys[:] = mix(0, context)
    for place in range(contexts.shape[1]):
        column = contexts[context, place]
        for row in range(len(values) if column >= 0 else 0):
            code = values[row, column]
            keys[row] = mix(keys[row], code) if code >= lowest and keys[row] else 0


@kernel
def group_keys(contexts: Ints, values: Ints) -> Ints:
    """In the first context."""
    keys = np.empty(len(values), np.int64)
    _hash_groups(keys, values, contexts, 0, 1)
    return keys


@inlined
def _look_up(slots: Ints, keys: Ints, asked: Ints, found: Ints) -> None:
    """Fill in each hash's node, or -1. In passes whose reads do not wait for each other: in a large table
    most of the time goes to fetching from memory."""
    for at in range(len(asked)):
        found[at] = slots[asked[at] & (len(slots) - 1)] if asked[at] else -1
    for at in range(len(asked)):
        node = found[at]
        found[at] = node if node < 0 else node - (node + 2) * (keys[node] != asked[at])
    for at in range(len(asked)):
        if found[at] == -2:
            found[at] = slots[slot_of(slots, keys, asked[at])]


@kernel
def add(
    slots: Ints,
    keys: Ints,
    nodes: Ints,
    size: int,
    sums: Ints,
    logs: Ints,
    contexts: Ints,
    target: int,
    values: Ints,
    sign: int,
    done: int,
) -> tuple[int, int, int]:
    """Count the rows in the contexts from `done` on, until one may not fit. Returns (contexts done, nodes,
    further nodes that the next may need).

    Equal rows are gathered first, in a table that fits the processor's cache, where the large one does not.
    """
    seen, groups = free_slots(len(values)), np.empty(len(values), np.int64)
    entries, firsts = np.empty(len(values), np.int64), np.empty(len(values), np.int32)
    repeats, found = np.empty(len(values), np.int64), np.empty(len(values), np.int32)
    for context in range(done, len(contexts)):
        seen[:], kinds = -1, 0
        _hash_groups(groups, values, contexts, context, 0)
        for row in range(len(values)):
            if values[row, target] >= 0 and groups[row]:
                key = mix(groups[row], values[row, target])
                slot = slot_of(seen, entries, key)
                if seen[slot] < 0:
                    seen[slot], entries[kinds], firsts[kinds], repeats[kinds] = kinds, key, row, 0
                    kinds += 1
                repeats[seen[slot]] += sign
        _look_up(slots, keys, entries[:kinds], found)
        needed = 2 * int(np.count_nonzero(found[:kinds] < 0))
        if size + needed > len(keys):
            return context, size, needed
        for kind in range(kinds):
            entry, step = found[kind], repeats[kind]
            if entry < 0:
                row = firsts[kind]
                slot = slot_of(slots, keys, groups[row])
                if slots[slot] < 0:
                    slots[slot], keys[size] = size, groups[row]
                    nodes[size, PARENT], nodes[size, LINK] = -1 - context, -1
                    size += 1
                group, entry = slots[slot], size
                slots[slot_of(slots, keys, entries[kind])] = entry
                keys[entry], nodes[entry, VALUE] = entries[kind], values[row, target]
                nodes[entry, PARENT], nodes[entry, LINK] = group, nodes[group, LINK]
                nodes[group, LINK] = entry
                size += 1
            group = nodes[entry, PARENT]
            z, w = np.int64(nodes[entry, COUNT]), np.int64(nodes[group, COUNT])
            nodes[entry, COUNT], nodes[group, COUNT] = z + step, w + step
            if 0 < nodes[group, BAR] < z + step and not nodes[entry, FRONT]:
                nodes[entry, FRONT], nodes[group, FRONT] = nodes[group, FRONT], entry + 2
            sums[context, ROWS] += step
            if len(logs):
                sums[context, ENTRY_SUM] += _growth(z, step, logs)  # type: ignore[arg-type]
                sums[context, GROUP_SUM] += _growth(w, step, logs)  # type: ignore[arg-type]
                sums[context, CROSS_SUM] += step * fixed_log(nodes[entry, SAVED], logs)
                if nodes[entry, SAVED] == 0 and min(z, z + step) == 0:
                    sums[context, UNSEEN] += sign
    return len(contexts), size, 0


@kernel
def find_groups(slots: Ints, keys: Ints, contexts: Ints, values: Ints) -> Ints:
    groups = np.empty((len(values), len(contexts)), np.int32)
    asked, found = np.empty(len(values), np.int64), np.empty(len(values), np.int32)
    for context in range(len(contexts)):
        _hash_groups(asked, values, contexts, context, 1)
        _look_up(slots, keys, asked, found)
        for row in range(len(values)):
            groups[row, context] = found[row]
    return groups


@kernel
def find_totals(nodes: Ints, groups: Ints) -> Ints:
    totals = np.zeros(len(groups), np.int32)
    for place, group in enumerate(groups):
        if group >= 0:
            totals[place] = nodes[group, COUNT]
    return totals


@kernel
def find_counts(slots: Ints, keys: Ints, nodes: Ints, groups: Ints, owner: Ints, values: Ints) -> Ints:
    counts = np.zeros((len(values), groups.shape[1]), np.int32)
    asked, found = np.empty(len(values), np.int64), np.empty(len(values), np.int32)
    for context in range(groups.shape[1]):
        for place in range(len(values)):
            group = groups[owner[place], context]
            asked[place] = mix(keys[group], values[place]) if group >= 0 and values[place] >= 0 else 0
        _look_up(slots, keys, asked, found)
        for place in range(len(values)):
            if found[place] >= 0:
                counts[place, context] = nodes[found[place], COUNT]
    return counts


@kernel
def split_rows(nodes: Ints) -> int:
    """The rows with a value in the groups that hold more than one."""
    total = 0
    for group in range(len(nodes)):
        entry, rows, values = nodes[group, LINK] if nodes[group, PARENT] < 0 else -1, 0, 0
        while entry >= 0:
            if nodes[entry, VALUE] > 0 and nodes[entry, COUNT] > 0:
                rows, values = rows + nodes[entry, COUNT], values + 1
            entry = nodes[entry, LINK]
        total += rows * (values > 1)
    return total


@kernel
def tally(counts: Ints, values: Ints, column: int, sign: int) -> tuple[int, int]:
    """Count one column. Returns the change in its values and in its cells, both without missing ones."""
    distinct = filled = 0
    for row in range(len(values)):
        code = values[row, column]
        if code > 0:
            distinct += counts[code] == (sign < 0)
            filled += 1
        if code >= 0:
            counts[code] += sign
    return sign * distinct, sign * filled


@inlined
def rank(values: Ints, scores: Floats, held: int, value: int, score: float) -> int:
    """Insert into a bounded list sorted by falling score, then by code. Returns its new length."""
    place = held
    while place and (scores[place - 1] < score or (scores[place - 1] == score and values[place - 1] > value)):
        if place < len(values):
            values[place], scores[place] = values[place - 1], scores[place - 1]
        place -= 1
    if place < len(values):
        values[place], scores[place] = value, score
    return min(held + 1, len(values))


@inlined
def _rank_list(nodes: Ints, group: int, link: int, values: Ints, counts: Floats) -> int:
    """Fill in the leaders along one of a group's two lists. Returns its length."""
    offset, held, length = 2 * (link == FRONT), np.int64(0), 0
    entry, values[:], counts[:] = nodes[group, link] - offset, 0, 0
    while entry >= 0:
        count = float(nodes[entry, COUNT])
        if count > 0 and nodes[entry, VALUE] > 0 and count >= counts[-1]:
            held = rank(values, counts, held, nodes[entry, VALUE], count)  # type: ignore[arg-type,assignment]
        entry, length = nodes[entry, link] - offset, length + 1
    return length


@inlined
def _set_bar(nodes: Ints, group: int, bar: int) -> None:
    entry, nodes[group, BAR], nodes[group, FRONT] = nodes[group, LINK], bar, 1
    while entry >= 0:
        nodes[entry, FRONT] = 0
        if nodes[entry, COUNT] > bar:
            nodes[entry, FRONT], nodes[group, FRONT] = nodes[group, FRONT], entry + 2
        entry = nodes[entry, LINK]


@kernel
def find_leaders(nodes: Ints, groups: Ints, most: int) -> tuple[Ints, Floats]:
    """Each group's most frequent values that are not missing, and their counts; 0 pads. It moves bars."""
    values, counts = np.zeros((len(groups), most), np.int32), np.zeros((len(groups), most))
    for place, group in enumerate(groups):
        if group < 0:
            continue
        length = _rank_list(nodes, group, FRONT, values[place], counts[place])
        short = counts[place, -1] > nodes[group, BAR]
        if not short:
            length = _rank_list(nodes, group, LINK, values[place], counts[place])
        bar = int(counts[place, -1] * 0.75)
        if (
            length > LONG_LIST
            and bar
            and (not short or 2 * nodes[group, BAR] <= bar <= 8 * nodes[group, BAR])
        ):
            _set_bar(nodes, group, bar)
    return values, counts


@kernel
def merge_leaders(values: Ints, shares: Floats, lists: Ints, most: int, codes: int) -> Ints:
    """For each cell, the values with the highest share in any of its lists; 0 pads."""
    merged = np.zeros((len(lists), most), np.int32)
    best, scores = np.zeros(codes), np.zeros(most)
    for cell in range(len(lists)):
        for source in lists[cell]:
            for place in range(values.shape[1]):
                value = values[source, place]
                if value == 0:
                    break
                best[value] = max(best[value], shares[source, place])
        held = np.int64(0)
        for source in lists[cell]:
            for place in range(values.shape[1]):
                value = values[source, place]
                if value == 0:
                    break
                if best[value] > 0:
                    held = rank(merged[cell], scores, held, value, best[value])  # type: ignore[arg-type,assignment]
                    best[value] = 0
    return merged


@kernel
def probe(columns: Ints, target: int, contexts: Ints, probes: Ints) -> tuple[Ints, Ints]:
    """Leave-one-out counts of the probed rows in contexts that have no table: (own value, group)."""
    own = np.zeros((len(contexts), len(probes)), np.int32)
    totals = np.zeros((len(contexts), len(probes)), np.int32)
    hashes = np.zeros(columns.shape[1], np.int64)
    keys, counts = np.zeros(2 * len(probes), np.int64), np.zeros(2 * len(probes), np.int32)
    slots = np.empty(1 << int(math.log2(len(probes) + 1) + 4), np.int32)
    for context in range(len(contexts)):
        for row in range(len(hashes)):
            hashes[row] = 1 if columns[target, row] >= 0 else 0
        for column in contexts[context]:
            if column >= 0:
                for row in range(len(hashes)):
                    usable = hashes[row] != 0 and columns[column, row] > 0
                    hashes[row] = mix(hashes[row], columns[column, row]) if usable else 0
        slots[:], counts[:] = -1, 0
        for place in range(len(keys)):
            row = probes[place // 2]
            keys[place] = mix(hashes[row], columns[target, row]) if place % 2 else hashes[row]
            slots[slot_of(slots, keys, keys[place])] = place
        for row in range(len(hashes)):
            group = slots[slot_of(slots, keys, hashes[row])] if hashes[row] else -1
            if group >= 0:
                counts[group] += 1
                entry = slots[slot_of(slots, keys, mix(hashes[row], columns[target, row]))]
                if entry >= 0:
                    counts[entry] += 1
        for place in range(len(probes)):
            if hashes[probes[place]]:
                totals[context, place] = counts[slots[slot_of(slots, keys, keys[2 * place])]] - 1
                own[context, place] = counts[slots[slot_of(slots, keys, keys[2 * place + 1])]] - 1
    return own, totals
