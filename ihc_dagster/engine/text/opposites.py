"""Recognizing words that are spelled alike because one negates the other."""

from ihc_dagster.engine.text.frequencies import commonness

NEGATIONS = ("un", "in", "im", "ir", "il", "non", "dis")


def are_opposites(first: str, second: str) -> bool:
    """Tell whether a word of one text is a known word that negates a word of the other.

    >>> are_opposites("Very unfavorably", "Very favorably"), are_opposites("unChicago", "Chicago")
    (True, False)
    """
    unshared = set(first.lower().split()) ^ set(second.lower().split())
    negated = (prefix + word for word in unshared for prefix in NEGATIONS)
    return any(word in unshared and commonness(word) for word in negated)
