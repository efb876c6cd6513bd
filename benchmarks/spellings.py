"""The labelled variants of real columns, how a result is scored on them, and three baselines."""

import re
import unicodedata
from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd

from benchmarks.tables import datasets, read

BATCHES = 5
SKRUB_VALUES = 3000
"""skrub compares all pairs, for each of many numbers of clusters. A longer column stays as it is."""
SKRUB_TRIALS = 12


def outside_commonest(groups: pd.Series, values: pd.Series) -> int:
    sizes = values.groupby([groups, values]).size()
    return len(values) - int(sizes.groupby(level=0).max().sum())


def variants_removed(typed: pd.Series, result: pd.Series, entity: pd.Series) -> float:
    """NaN for a column without variants."""
    before = outside_commonest(entity, typed)
    after = outside_commonest(entity, result) + outside_commonest(result, entity)
    return max(1 - after / before, -1) if before else np.nan


def _fingerprint(text: str) -> str:
    """OpenRefine's key."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(c))
    return " ".join(sorted(set(re.sub(r"[^\w\s]|_", "", plain).split())))


def _by_key(key: Callable[[str], str]) -> Callable[[pd.Series], pd.Series]:
    def merge(cells: pd.Series) -> pd.Series:
        values = cells.value_counts().index.to_series()
        return cells.map(values.groupby(values.map(key)).transform("first"))

    return merge


def _by_skrub(cells: pd.Series) -> pd.Series:
    """It would try every number of clusters, which takes hours. Here its own score picks among a dozen."""
    import skrub
    from scipy.cluster.hierarchy import fcluster, linkage
    from scipy.spatial.distance import pdist, squareform
    from sklearn.feature_extraction.text import TfidfVectorizer
    from sklearn.metrics import silhouette_score

    values = np.unique(cells[cells.str.strip() != ""].to_numpy(str))
    if not 3 < len(values) <= SKRUB_VALUES:
        return cells
    distances = pdist(TfidfVectorizer(ngram_range=(2, 4), analyzer="char_wb").fit_transform(values).toarray())
    tree, matrix = linkage(distances, "average"), squareform(distances)

    def score(clusters: int) -> float:
        labels = fcluster(tree, clusters, "maxclust")
        return silhouette_score(matrix, labels, metric="precomputed") if labels.max() > 1 else -1

    clusters = max(np.unique(np.geomspace(2, len(values) - 1, SKRUB_TRIALS).astype(int)), key=score)
    filled = cells[cells.str.strip() != ""]
    merged = skrub.deduplicate(filled.tolist(), n_clusters=int(clusters))
    return cells.mask(cells.str.strip() != "", pd.Series(list(merged), filled.index))


BASELINES: dict[str, Callable[[pd.Series], pd.Series]] = {
    "Trim and fold": _by_key(lambda text: text.strip().lower()),
    "Fingerprint key": _by_key(_fingerprint),
    "skrub": _by_skrub,
}


@cache
def columns() -> dict[str, pd.DataFrame]:
    return dict(list(read(datasets() / "spellings" / "values.csv").groupby("column", sort=False)))


def cells_of(values: pd.DataFrame) -> pd.Series:
    cells = np.random.default_rng(0).permutation(values.value.repeat(values["count"].astype(int)))
    return pd.Series(cells, name=values.header.iloc[0], dtype=str)
