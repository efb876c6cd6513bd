"""The five approaches of the paper's section 6, as data."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Strategy:
    """How batches build on each other."""

    sees_history: bool = True
    """Detects against, counts over and trains on earlier batches too."""
    revisits: bool = False
    """Flags and repairs old rows too."""
    incremental: bool = True
    """Keeps counts and per-attribute models between batches. Otherwise one model, from scratch."""
    builds_on_repairs: bool = True
    """The paper's model counts repaired values, not observed ones."""
    batched: bool = True
    """Takes its input in windows, not all at once."""


STRATEGIES = {
    "ihc": Strategy(),
    "ihc-re": Strategy(revisits=True),
    "hc-sep": Strategy(sees_history=False, incremental=False),
    "hc-acc": Strategy(revisits=True, incremental=False),
    "hc-full": Strategy(revisits=True, incremental=False, builds_on_repairs=False, batched=False),
}


@dataclass(frozen=True)
class Counting:
    """What `State.counted` holds under a method, beside what came in and what people decided."""

    counts_repairs: bool
    """Without it, a repair is never evidence for itself."""
    hides_known_errors: bool
    merges: bool
    """The method counts clusters, and not each of their variants."""


COUNTING = {
    "paper": Counting(counts_repairs=True, hides_known_errors=False, merges=False),
    "robust": Counting(counts_repairs=False, hides_known_errors=True, merges=True),
}
