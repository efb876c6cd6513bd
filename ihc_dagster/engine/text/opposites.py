"""Words that are spelled alike since one negates the other."""

from ihc_dagster.engine.text.frequencies import commonness

NEGATIONS = ("un", "in", "im", "ir", "il", "non", "dis")


def are_opposites(first: str, second: str) -> bool:
    """Tell whether a word of one text is a known word that negates a word of the other.

    >>> are_opposites("Very unfavorably", "Very favorably"), are_opposites("unChicago", "Chicago")
    (True, False)
    """
    words = set(first.lower().split()) ^ set(second.lower().split())
    return any(start + word in words and commonness(start + word) for word in words for start in NEGATIONS)
