"""Keeps the word lists that are built from other packages' data, such as a language's words.

They take a second to build and hold nothing of any dataset, so the store saves them for the next process.
"""

import threading
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

SOURCES = ("anyascii", "babel", "cleanco", "pycountry", "wordfreq")
"""The packages that the lists are built from. Another version of one may give other lists."""
BUILT: dict[tuple[Any, ...], Any] = {}
"""The lists that this process has, by the name and the arguments of the function that builds each."""

Arguments = ParamSpec("Arguments")
WordList = TypeVar("WordList")
_building = threading.RLock()  # One list may be built from another.


def built_once(build: Callable[Arguments, WordList]) -> Callable[Arguments, WordList]:
    """Keep a function's results in `BUILT`. Its arguments must never come from a dataset's cells."""

    @wraps(build)
    def word_list(*arguments: Arguments.args, **named: Arguments.kwargs) -> WordList:
        key = (build.__module__, build.__name__, *arguments, *named.items())
        if key not in BUILT:
            with _building:  # Or each thread would build the same list.
                if key not in BUILT:
                    BUILT[key] = build(*arguments, **named)
        built: WordList = BUILT[key]
        return built

    return word_list
