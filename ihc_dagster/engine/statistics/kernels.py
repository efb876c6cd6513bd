"""The compiled loops behind `Counts`.

One hash table holds two kinds of node. A *group* is one combination of a context's values; an *entry*
is one target value within a group. Nodes are found by a 64-bit hash of what they stand for.
"""

import math

import numpy as np

from ihc_dagster.engine.coded.arrays import Floats, Ints, kernel

# A node's fields. LINK is a group's first entry, or an entry's next one. PARENT is an entry's group,
# or -1 - context for a group.
COUNT, SAVED, VALUE, PARENT, LINK = range(5)
# A context's running sums. They are fixed-point integers, so the order of updates cannot change them.
ROWS, ENTRY_SUM, GROUP_SUM, CROSS_SUM, UNSEEN, SAVED_ROWS = range(6)
SCALE = float(1 << 24)
PSEUDO_COUNT = 0.5
"""What a pair that the saved distribution lacks counts there."""

LOGS = np.round(np.log(np.maximum(np.arange(1 << 14), PSEUDO_COUNT)) * SCALE).astype(np.int64)


@kernel
def fixed_log(count: int, logs: Ints) -> int:
    return logs[count] if count < len(logs) else np.int64(math.log(count) * SCALE + 0.5)  # type: ignore[return-value]


@kernel
def mix(key: int, value: int) -> int:
    key = (key + value + 1) * -0x61C8864680B583EB
    key = (key ^ ((key >> 32) & 0xFFFFFFFF)) * -0x40A7B892E31B1A47
    return key ^ ((key >> 29) & 0x7FFFFFFFF)


@kernel
def slot_of(slots: Ints, keys: Ints, key: int) -> int:
    """The slot that holds the key's node, or the free one (-1) where it belongs."""
    slot = key & (len(slots) - 1)
    while slots[slot] >= 0 and keys[slots[slot]] != key:
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@kernel
def factorize(numbers: Ints) -> tuple[Ints, Ints]:
    """Where each distinct number first stands, and each number's place among those. It sorts nothing."""
    slots = np.full(1 << int(math.log2(len(numbers) + 1) + 2), -1, np.int32)
    keys, firsts = np.empty(len(numbers), np.int64), np.empty(len(numbers), np.int64)
    places, size = np.empty(len(numbers), np.int64), 0
    for at in range(len(numbers)):
        key = mix(0, numbers[at])
        slot = slot_of(slots, keys, key)
        if slots[slot] < 0:
            slots[slot], keys[size], firsts[size] = size, key, at
            size += 1
        places[at] = slots[slot]
    return firsts[:size], places


@kernel
def group_key(values: Ints, row: int, contexts: Ints, context: int, lowest: int) -> int:
    """The hash of a row's group; 0 if one of its codes is below `lowest`."""
    key = mix(0, context)
    for place in range(contexts.shape[1]):
        column = contexts[context, place]
        if column < 0:
            break
        if values[row, column] < lowest:
            return 0
        key = mix(key, values[row, column])
    return key


@kernel
def rehash(slots: Ints, keys: Ints, size: int) -> None:
    for node in range(size):
        slots[slot_of(slots, keys, keys[node])] = node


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
) -> tuple[int, int]:
    """Count the rows in every context, until the table is full. Returns (steps done, nodes).

    Equal rows are gathered first, in a table that fits the processor's cache, where the large one does not.
    """
    seen = np.empty(1 << int(math.log2(len(values) + 1) + 2), np.int32)
    groups, entries = np.empty(len(values), np.int64), np.empty(len(values), np.int64)
    repeats = np.empty(len(values), np.int64)
    for context in range(done // len(values), len(contexts)):
        first = max(done - context * len(values), 0)
        seen[:], repeats[:] = -1, 0
        for row in range(len(values)):
            groups[row] = group_key(values, row, contexts, context, 0)
            if values[row, target] >= 0 and groups[row] != 0:
                entries[row] = mix(groups[row], values[row, target])
                slot = slot_of(seen, entries, entries[row])
                if seen[slot] < 0:
                    seen[slot] = row
                repeats[seen[slot]] += sign
        for row in range(first, len(values)):
            value, group_hash, key, step = values[row, target], groups[row], entries[row], repeats[row]
            if not step:
                continue
            entry = slots[slot_of(slots, keys, key)]
            if entry < 0:
                if size + 2 > len(keys):
                    return context * len(values) + row, size
                slot = slot_of(slots, keys, group_hash)
                if slots[slot] < 0:
                    slots[slot], keys[size] = size, group_hash
                    nodes[size, PARENT], nodes[size, LINK] = -1 - context, -1
                    size += 1
                group, entry = slots[slot], size
                slots[slot_of(slots, keys, key)] = entry
                keys[entry], nodes[entry, VALUE], nodes[entry, PARENT] = key, value, group
                nodes[entry, LINK] = nodes[group, LINK]
                nodes[group, LINK] = entry
                size += 1
            group = nodes[entry, PARENT]
            z, w = np.int64(nodes[entry, COUNT]), np.int64(nodes[group, COUNT])
            nodes[entry, COUNT], nodes[group, COUNT] = z + step, w + step
            sums[context, ROWS] += step
            sums[context, ENTRY_SUM] += (z + step) * fixed_log(z + step, logs) - z * fixed_log(z, logs)  # type: ignore[arg-type]
            sums[context, GROUP_SUM] += (w + step) * fixed_log(w + step, logs) - w * fixed_log(w, logs)  # type: ignore[arg-type]
            sums[context, CROSS_SUM] += step * fixed_log(nodes[entry, SAVED], logs)
            if nodes[entry, SAVED] == 0 and min(z, z + step) == 0:
                sums[context, UNSEEN] += sign
    return len(contexts) * len(values), size


@kernel
def find_groups(slots: Ints, keys: Ints, contexts: Ints, values: Ints) -> Ints:
    groups = np.empty((len(values), len(contexts)), np.int32)
    for context in range(len(contexts)):
        for row in range(len(values)):
            key = group_key(values, row, contexts, context, 1)
            groups[row, context] = slots[slot_of(slots, keys, key)] if key else -1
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
    for context in range(groups.shape[1]):
        for place in range(len(values)):
            group = groups[owner[place], context]
            if group >= 0 and values[place] >= 0:
                entry = slots[slot_of(slots, keys, mix(keys[group], values[place]))]
                if entry >= 0:
                    counts[place, context] = nodes[entry, COUNT]
    return counts


@kernel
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


@kernel
def find_leaders(nodes: Ints, groups: Ints, most: int) -> tuple[Ints, Floats]:
    """Each group's most frequent values that are not missing, and their counts; 0 pads."""
    values = np.zeros((len(groups), most), np.int32)
    counts = np.zeros((len(groups), most))
    for place in range(len(groups)):
        entry = nodes[groups[place], LINK] if groups[place] >= 0 else -1
        held = np.int64(0)
        while entry >= 0:
            count = float(nodes[entry, COUNT])
            if count > 0 and nodes[entry, VALUE] > 0 and count >= counts[place, most - 1]:
                held = rank(values[place], counts[place], held, nodes[entry, VALUE], count)  # type: ignore[arg-type,assignment]
            entry = nodes[entry, LINK]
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
