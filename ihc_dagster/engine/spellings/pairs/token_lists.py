"""The blocking tokens of a column's values or words, which are worked out once and kept between batches."""

from collections.abc import Callable

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints
from ihc_dagster.engine.coded.compiled import kernel
from ihc_dagster.engine.coded.growing import GrowingArray
from ihc_dagster.engine.coded.hashing import Numbering, mix

CODES_PER_CHUNK = 1 << 14
"""So many new codes get their tokens at once, which bounds the memory for their hashes."""
Tokenizer = Callable[[Ints], tuple[Ints, Ints]]
"""Returns the tokens of some codes end to end, and where each code's tokens begin and the last ones end."""


@kernel
def _mixed(tokens: Ints) -> Ints:
    """Spread the tokens' bits, as a `Numbering` needs."""
    hashes = np.empty(len(tokens), np.int64)
    for position, token in enumerate(tokens):
        hashes[position] = mix(0, token)
    return hashes


class TokenLists:
    """Each code's tokens, numbered from 0 so that an index can count them in an array."""

    def __init__(self) -> None:
        self._numbering = Numbering()
        self._tokens = GrowingArray(np.int32)
        self._spans = GrowingArray(np.int64, 2)
        """By code: where its tokens begin and end. Both are 0 until it has been asked for."""

    @property
    def token_count(self) -> int:
        """The distinct tokens so far."""
        return len(self._numbering.keys)

    def of(self, codes: Ints, tokenize: Tokenizer) -> tuple[Ints, Ints]:
        """Return all tokens, and where those of each of these distinct codes are, as [codes, 2]."""
        self._spans.resize(max(len(self._spans), int(codes.max()) + 1))
        new_codes = codes[self._spans.view[codes, 1] == 0].astype(np.int64)
        for start in range(0, len(new_codes), CODES_PER_CHUNK):
            chunk = new_codes[start : start + CODES_PER_CHUNK]
            tokens, starts = tokenize(chunk)
            self._spans.view[chunk] = len(self._tokens) + np.column_stack((starts[:-1], starts[1:]))
            self._tokens.append(self._numbering.add(_mixed(tokens)))
        return self._tokens.view, self._spans.view.take(codes, axis=0)
