"""The compiled loops behind `Counts`.

One hash table holds two kinds of node. A *group* is one combination of a context's values; an *entry*
is one target value within a group. Nodes are found by a 64-bit hash of what they stand for.

pandas counts a million rows about as fast, but cannot add to its counts in place: 1,000 further rows cost it
over a thousand times as long as they cost here.
"""

import math

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints
from ihc_dagster.engine.coded.compiled import inlined, kernel
from ihc_dagster.engine.coded.hashing import free_slots, mix, slot_of

# A node's fields.
COUNT = 0  # Its rows.
SAVED = 1  # Its rows at the last `Counts.save`.
VALUE = 2  # An entry's target value.
PARENT = 3  # An entry's group. A group has -1 - its context.
LINK = 4  # A group's first entry, or an entry's next one; -1 ends the list.
# Stray values make a group's list ever longer. So a long one has a short list too, of the entries whose
# count has passed the group's BAR.
FRONT = 5  # Like LINK for the short list, but + 2, so that 0 means "not listed".
BAR = VALUE  # A group has no value, so that field is free. 0 means that it has no short list.
NODE_FIELDS = 6
LONG_LIST = 32

# A context's running sums. They are fixed-point integers, so the order of updates cannot change them.
ROWS = 0
ENTRY_SUM = 1  # Σ z·ln z, where z is an entry's count.
GROUP_SUM = 2  # Σ w·ln w, where w is a group's count.
CROSS_SUM = 3  # Σ z·ln(the entry's saved count).
UNSEEN = 4  # The entries that have rows now, and had none when saved.
SAVED_ROWS = 5
SUM_FIELDS = 6
SCALE = float(1 << 24)
PSEUDO_COUNT = 0.5
"""What a pair that the saved distribution lacks counts there."""

LOGS = np.round(np.log(np.maximum(np.arange(1 << 14), PSEUDO_COUNT)) * SCALE).astype(np.int64)


@inlined
def fixed_log(count: int, logs: Ints) -> int:
    """Return ln(count) in units of 1 / `SCALE`, from the table `logs` where it reaches."""
    return logs[count] if count < len(logs) else np.int64(math.log(count) * SCALE + 0.5)  # type: ignore[return-value]


@inlined
def _growth(count: int, step: int, logs: Ints) -> int:
    """Return how much count · ln(count) grows with this step."""
    return (count + step) * fixed_log(count + step, logs) - count * fixed_log(count, logs)


@inlined
def _hash_groups(keys: Ints, values: Ints, contexts: Ints, context: int, lowest: int) -> None:
    """Fill in the hash of each row's group; 0 if one of its codes is below `lowest`."""
    keys[:] = mix(0, context)
    for position in range(contexts.shape[1]):
        column = contexts[context, position]
        for row in range(len(values) if column >= 0 else 0):
            code = values[row, column]
            keys[row] = mix(keys[row], code) if code >= lowest and keys[row] else 0


@kernel
def group_keys(contexts: Ints, values: Ints) -> Ints:
    """Return the hash of each row's group in the first context; 0 if it has a missing value."""
    keys = np.empty(len(values), np.int64)
    _hash_groups(keys, values, contexts, 0, 1)
    return keys


@inlined
def _look_up(slots: Ints, keys: Ints, hashes: Ints, found_nodes: Ints) -> None:
    """Fill in each hash's node, or -1.

    In a large table most time goes to fetching from memory, so this runs in passes whose reads do not wait
    for each other.
    """
    for position in range(len(hashes)):
        found_nodes[position] = slots[hashes[position] & (len(slots) - 1)] if hashes[position] else -1
    for position in range(len(hashes)):
        node = found_nodes[position]
        # Without a branch: the node if its key matches, and else -2 for the last pass to search on.
        found_nodes[position] = node if node < 0 else node - (node + 2) * (keys[node] != hashes[position])
    for position in range(len(hashes)):
        if found_nodes[position] == -2:
            found_nodes[position] = slots[slot_of(slots, keys, hashes[position])]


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
    """Count the rows in the contexts from `done` on, until one may not fit.

    Returns the contexts done, the nodes in use, and the further nodes that the next context may need. With
    empty `logs`, the sums for entropy and divergence are skipped. Equal rows are gathered first, in a table
    that fits the processor's cache, where the large one does not.
    """
    groups = np.empty(len(values), np.int64)  # By row: its group's hash.
    seen = free_slots(len(values))
    # By distinct entry of these rows: its hash, its first row, its change in count, and its node.
    entries = np.empty(len(values), np.int64)
    firsts = np.empty(len(values), np.int32)
    repeats = np.empty(len(values), np.int64)
    found_nodes = np.empty(len(values), np.int32)
    for context in range(done, len(contexts)):
        seen[:] = -1
        entry_count = 0
        _hash_groups(groups, values, contexts, context, 0)
        for row in range(len(values)):
            if values[row, target] >= 0 and groups[row]:
                key = mix(groups[row], values[row, target])
                slot = slot_of(seen, entries, key)
                if seen[slot] < 0:
                    seen[slot] = entry_count
                    entries[entry_count] = key
                    firsts[entry_count] = row
                    repeats[entry_count] = 0
                    entry_count += 1
                repeats[seen[slot]] += sign
        _look_up(slots, keys, entries[:entry_count], found_nodes)
        needed = 2 * int(np.count_nonzero(found_nodes[:entry_count] < 0))
        if size + needed > len(keys):
            return context, size, needed
        for number in range(entry_count):
            entry = found_nodes[number]
            step = repeats[number]
            if entry < 0:  # Add the entry to its group's list, and the group if it is new.
                row = firsts[number]
                slot = slot_of(slots, keys, groups[row])
                if slots[slot] < 0:
                    slots[slot] = size
                    keys[size] = groups[row]
                    nodes[size, PARENT] = -1 - context
                    nodes[size, LINK] = -1
                    size += 1
                group = slots[slot]
                entry = size
                slots[slot_of(slots, keys, entries[number])] = entry
                keys[entry] = entries[number]
                nodes[entry, VALUE] = values[row, target]
                # The group's first entry stays at the head, where `find_leaders` tries it first.
                before = nodes[group, LINK] if nodes[group, LINK] >= 0 else group
                nodes[entry, PARENT], nodes[entry, LINK] = group, nodes[before, LINK]
                nodes[before, LINK] = entry
                size += 1
            group = nodes[entry, PARENT]
            z = np.int64(nodes[entry, COUNT])
            w = np.int64(nodes[group, COUNT])
            nodes[entry, COUNT] = z + step
            nodes[group, COUNT] = w + step
            if 0 < nodes[group, BAR] < z + step and not nodes[entry, FRONT]:
                nodes[entry, FRONT] = nodes[group, FRONT]
                nodes[group, FRONT] = entry + 2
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
    hashes = np.empty(len(values), np.int64)
    found_nodes = np.empty(len(values), np.int32)
    for context in range(len(contexts)):
        _hash_groups(hashes, values, contexts, context, 1)
        _look_up(slots, keys, hashes, found_nodes)
        for row in range(len(values)):
            groups[row, context] = found_nodes[row]
    return groups


@kernel
def find_totals(nodes: Ints, groups: Ints) -> Ints:
    totals = np.zeros(len(groups), np.int32)
    for position, group in enumerate(groups):
        if group >= 0:
            totals[position] = nodes[group, COUNT]
    return totals


@kernel
def find_counts(slots: Ints, keys: Ints, nodes: Ints, groups: Ints, owner: Ints, values: Ints) -> Ints:
    counts = np.zeros((len(values), groups.shape[1]), np.int32)
    hashes = np.empty(len(values), np.int64)
    found_nodes = np.empty(len(values), np.int32)
    for context in range(groups.shape[1]):
        for position in range(len(values)):
            group = groups[owner[position], context]
            hashes[position] = (
                mix(keys[group], values[position]) if group >= 0 and values[position] >= 0 else 0
            )
        _look_up(slots, keys, hashes, found_nodes)
        for position in range(len(values)):
            if found_nodes[position] >= 0:
                counts[position, context] = nodes[found_nodes[position], COUNT]
    return counts


@kernel
def split_rows(nodes: Ints) -> int:
    """Count the rows with a value, in the groups that hold more than one."""
    total = 0
    for group in range(len(nodes)):
        is_group = nodes[group, PARENT] < 0
        entry = nodes[group, LINK] if is_group else -1
        rows = values = 0
        while entry >= 0:
            if nodes[entry, VALUE] > 0 and nodes[entry, COUNT] > 0:
                rows = rows + nodes[entry, COUNT]
                values = values + 1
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
def insert_ranked(values: Ints, scores: Floats, ranked: int, value: int, score: float) -> int:
    """Insert into a bounded list sorted by falling score, then by code. Returns its new length."""
    position = ranked
    while position and (
        scores[position - 1] < score or (scores[position - 1] == score and values[position - 1] > value)
    ):
        if position < len(values):
            values[position] = values[position - 1]
            scores[position] = scores[position - 1]
        position -= 1
    if position < len(values):
        values[position] = value
        scores[position] = score
    return min(ranked + 1, len(values))


@inlined
def _rank_list(nodes: Ints, group: int, link: int, values: Ints, counts: Floats) -> int:
    """Fill in the leaders along one of a group's two lists. Returns its length."""
    offset = 2 if link == FRONT else 0
    ranked = np.int64(0)
    length = 0
    values[:] = 0
    counts[:] = 0
    entry = nodes[group, link] - offset
    while entry >= 0:
        count = float(nodes[entry, COUNT])
        if count > 0 and nodes[entry, VALUE] > 0 and count >= counts[-1]:
            ranked = insert_ranked(values, counts, ranked, nodes[entry, VALUE], count)  # type: ignore[arg-type,assignment]
        entry = nodes[entry, link] - offset
        length = length + 1
    return length


@inlined
def _set_bar(nodes: Ints, group: int, bar: int) -> None:
    """Rebuild a group's short list from the entries with more than `bar` rows."""
    nodes[group, BAR] = bar
    nodes[group, FRONT] = 1  # An empty list: -1 + 2.
    entry = nodes[group, LINK]
    while entry >= 0:
        nodes[entry, FRONT] = 0
        if nodes[entry, COUNT] > bar:
            nodes[entry, FRONT] = nodes[group, FRONT]
            nodes[group, FRONT] = entry + 2
        entry = nodes[entry, LINK]


@kernel
def find_leaders(nodes: Ints, groups: Ints, most: int) -> tuple[Ints, Floats]:
    """Return each group's most frequent values that are not missing, and their counts; 0 pads.

    It also moves the bars of long lists, so two threads must not run it on the same nodes.
    """
    values = np.zeros((len(groups), most), np.int32)
    counts = np.zeros((len(groups), most))
    for position, group in enumerate(groups):
        if group < 0:
            continue
        first = nodes[group, LINK]
        if most == 1 and nodes[first, VALUE] > 0 and nodes[first, COUNT] > nodes[group, COUNT] // 2:
            values[position, 0] = nodes[first, VALUE]  # Under a dependency, the first value is seldom wrong.
            counts[position, 0] = nodes[first, COUNT]
            continue
        length = _rank_list(nodes, group, FRONT, values[position], counts[position])
        short_list_suffices = counts[position, -1] > nodes[group, BAR]
        if not short_list_suffices:
            length = _rank_list(nodes, group, LINK, values[position], counts[position])
        bar = int(counts[position, -1] * 0.75)
        if (
            length > LONG_LIST
            and bar
            and (not short_list_suffices or 2 * nodes[group, BAR] <= bar <= 8 * nodes[group, BAR])
        ):
            _set_bar(nodes, group, bar)
    return values, counts


@kernel
def merge_leaders(values: Ints, shares: Floats, lists: Ints, most: int, codes: int) -> Ints:
    """Return, for each cell, the values with the highest share in any of its lists; 0 pads."""
    merged = np.zeros((len(lists), most), np.int32)
    best = np.zeros(codes)
    scores = np.zeros(most)
    for cell in range(len(lists)):
        for list_number in lists[cell]:
            for position in range(values.shape[1]):
                value = values[list_number, position]
                if value == 0:
                    break
                best[value] = max(best[value], shares[list_number, position])
        ranked = np.int64(0)
        for list_number in lists[cell]:
            for position in range(values.shape[1]):
                value = values[list_number, position]
                if value == 0:
                    break
                if best[value] > 0:
                    ranked = insert_ranked(merged[cell], scores, ranked, value, best[value])  # type: ignore[arg-type,assignment]
                    best[value] = 0
    return merged


@kernel
def probe(columns: Ints, target: int, contexts: Ints, probes: Ints) -> tuple[Ints, Ints]:
    """Count the probed rows' groups in contexts that have no `Counts`. `columns` is the table, transposed.

    Returns two arrays of [contexts, probes]: the other rows with the same target value, and all other rows.
    """
    support = np.zeros((len(contexts), len(probes)), np.int32)
    totals = np.zeros((len(contexts), len(probes)), np.int32)
    hashes = np.zeros(columns.shape[1], np.int64)
    keys = np.zeros(2 * len(probes), np.int64)
    counts = np.zeros(2 * len(probes), np.int32)
    slots = np.empty(1 << int(math.log2(len(probes) + 1) + 4), np.int32)
    for context in range(len(contexts)):
        for row in range(len(hashes)):
            hashes[row] = 1 if columns[target, row] >= 0 else 0
        for column in contexts[context]:
            if column >= 0:
                for row in range(len(hashes)):
                    usable = hashes[row] != 0 and columns[column, row] > 0
                    hashes[row] = mix(hashes[row], columns[column, row]) if usable else 0
        # A small table has two keys for each probe, its group and its entry. All rows are counted into it.
        slots[:] = -1
        counts[:] = 0
        for position in range(len(keys)):
            row = probes[position // 2]
            keys[position] = mix(hashes[row], columns[target, row]) if position % 2 else hashes[row]
            slots[slot_of(slots, keys, keys[position])] = position
        for row in range(len(hashes)):
            group = slots[slot_of(slots, keys, hashes[row])] if hashes[row] else -1
            if group >= 0:
                counts[group] += 1
                entry = slots[slot_of(slots, keys, mix(hashes[row], columns[target, row]))]
                if entry >= 0:
                    counts[entry] += 1
        for position in range(len(probes)):
            if hashes[probes[position]]:
                totals[context, position] = counts[slots[slot_of(slots, keys, keys[2 * position])]] - 1
                support[context, position] = counts[slots[slot_of(slots, keys, keys[2 * position + 1])]] - 1
    return support, totals
