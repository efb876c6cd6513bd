"""Measuring, on a sample of rows, how far one column's clusters determine each other column.

That is the other column's *strength*: near 1 if the rows of a cluster always agree in it, and 0 if they
agree no more often than any two rows. Only a strong column is evidence for or against a merge.
"""

from typing import NamedTuple

import numpy as np

from ihc_dagster.engine.coded.arrays import MISSING, Floats, Ints, Mask
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.coded.hashing import factorize, free_slots, mix, slot_of
from ihc_dagster.engine.spellings import priors

_ANY_CLUSTER = -1


class ClusterSample(NamedTuple):
    """Some rows, with their cluster in one column and their values in the other columns."""

    cluster_keys: Ints  # [clusters]
    cluster_of_row: Ints  # [rows]: a position in `cluster_keys`
    other_values: Ints  # [other columns, rows]
    weights: Floats  # [other columns, clusters]: the cluster's filled cells less one, up to a limit
    agreement: Floats  # [other columns, clusters]: how often two of the cluster's rows agree
    chance_agreement: Floats  # [other columns]: how often any two rows agree


def build_sample(row_keys: Ints, other_values: Ints) -> ClusterSample:
    """Measure the agreement among some rows, from each row's cluster key and its other values."""
    first_rows, cluster_of_row = factorize(row_keys)
    weights, agreement, chance_agreement = _measure_agreement(cluster_of_row, len(first_rows), other_values)
    return ClusterSample(
        row_keys[first_rows], cluster_of_row, other_values, weights, agreement, chance_agreement
    )


@kernel
def _measure_agreement(
    cluster_of_row: Ints, cluster_count: int, other_values: Ints
) -> tuple[Floats, Floats, Floats]:
    """Return the last three fields of a `ClusterSample`."""
    column_count, row_count = other_values.shape
    weights = np.zeros((column_count, cluster_count))
    agreement = np.zeros((column_count, cluster_count))
    chance_agreement = np.ones(column_count)
    # One hash table counts each value twice: in the whole column, and within its row's cluster.
    slots = free_slots(2 * row_count)
    keys = np.empty(2 * row_count, np.int64)
    counts = np.empty(2 * row_count, np.int64)
    for column in range(column_count):
        slots[:] = -1
        key_count = filled_rows = sum_of_squares = 0
        cluster_rows = np.zeros(cluster_count)
        for row in range(row_count):
            if other_values[column, row] == MISSING:
                continue
            for cluster in (_ANY_CLUSTER, cluster_of_row[row]):
                key = mix(other_values[column, row], cluster)
                slot = slot_of(slots, keys, key)
                if slots[slot] < 0:
                    slots[slot] = key_count
                    keys[key_count] = key
                    counts[key_count] = 0
                    key_count += 1
                equal_rows = counts[slots[slot]]
                counts[slots[slot]] += 1
                if cluster == _ANY_CLUSTER:
                    filled_rows += 1
                    sum_of_squares += 2 * equal_rows + 1  # (n + 1)² - n²
                else:
                    agreement[column, cluster] += 2 * equal_rows  # Ordered pairs of rows.
                    cluster_rows[cluster] += 1
        for cluster in range(cluster_count):
            rows = cluster_rows[cluster]
            agreement[column, cluster] /= max(rows * (rows - 1), 1)
            weights[column, cluster] = min(max(rows - 1, 0), priors.SETTLED_ROWS)
        chance_agreement[column] = sum_of_squares / filled_rows**2 if filled_rows else 1
    return weights, agreement, chance_agreement


@kernel
def column_strengths(sample: ClusterSample, excluded_keys: Ints) -> tuple[Floats, Mask]:
    """Return each other column's strength, and which clusters it was measured on: all but the excluded."""
    included = np.ones(len(sample.cluster_keys), np.bool_)
    for key in excluded_keys:
        for cluster in range(len(included)):
            included[cluster] &= sample.cluster_keys[cluster] != key
    strengths = np.empty(len(sample.chance_agreement))
    for column, chance in enumerate(sample.chance_agreement):
        # Begin with one imaginary cluster that agrees only by chance, so that a few rows cannot show much.
        agreement = chance
        weight = 1.0
        for cluster in range(len(included)):
            agreement += (
                sample.weights[column, cluster] * sample.agreement[column, cluster] * included[cluster]
            )
            weight += sample.weights[column, cluster] * included[cluster]
        above_chance = (agreement / weight - chance) / (1 - chance + 1e-9)
        strengths[column] = min(max(above_chance, 0), 1 - priors.ERROR_RATE)
    return strengths, included
