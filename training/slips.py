"""The kinds of typo that training makes. Each table has its own habits."""

import string

import numpy as np
from numpy.random import Generator

_KEYBOARD = ("1234567890", "qwertyuiop", "asdfghjkl", "zxcvbnm")
_JUNK = string.ascii_lowercase + "*#?_-.~!@" * 3


def _beside_on_the_keyboard(rng: Generator, character: str) -> str:
    for keys in _KEYBOARD:
        if (position := keys.find(character.lower())) >= 0:
            key = keys[abs(position - 1) if rng.random() < 0.5 or position + 1 == len(keys) else position + 1]
            return key.upper() if character.isupper() else key
    return character


def _of_its_sort(rng: Generator, character: str) -> str:
    sorts = string.digits if character.isdigit() else string.ascii_uppercase if character.isupper() else None
    return (sorts or string.ascii_lowercase)[rng.integers(len(sorts or string.ascii_lowercase))]


def _any_letter(rng: Generator, _: str) -> str:
    return string.ascii_lowercase[rng.integers(26)]


class Typist:
    """Makes typos with one randomly drawn mix of habits."""

    def __init__(self, rng: Generator) -> None:
        self._rng = rng
        self._key = rng.choice([_beside_on_the_keyboard, _of_its_sort, _any_letter, _any_letter])
        self._junk = "".join(rng.choice(list(_JUNK), rng.integers(1, 4)))
        self._junk_in_front = rng.random() < 0.25
        self._place = int(rng.integers(3)) if rng.random() < 0.12 else None
        """A faulty form or program may strike at one place only."""
        self._more_slips = rng.choice([0, 0, 0.15, 0.4])
        self._slips = [
            self._replace,
            self._drop,
            self._insert,
            self._transpose,
            self._double,
            self._garble,
            self._add_junk,
            self._cut,
        ]
        habits = rng.dirichlet([1, 1, 1, 1, 0.3, 0.02, 0.1, 0.1])
        one_habit = np.eye(len(habits))[rng.choice([0, 1, 1, 2, 5, 5, 6, 6, 6, 6])]
        habits = one_habit if rng.random() < 0.35 else habits
        self._habits = np.cumsum(habits)
        self.adds_junk = habits[self._slips.index(self._add_junk)] == 1

    def mistype(self, text: str) -> str:
        """Return the text with one slip, and now and then with more."""
        slip = self._slips[min(np.searchsorted(self._habits, self._rng.random()), len(self._slips) - 1)]
        position = (
            int(self._rng.integers(len(text))) if self._place is None else min(self._place, len(text) - 1)
        )
        typed = slip(text, position)
        return self.mistype(typed) if len(typed) > 4 and self._rng.random() < self._more_slips else typed

    def _replace(self, text: str, position: int) -> str:
        return text[:position] + self._key(self._rng, text[position]) + text[position + 1 :]

    def _drop(self, text: str, position: int) -> str:
        return text[:position] + text[position + 1 :]

    def _insert(self, text: str, position: int) -> str:
        place = position + int(self._rng.integers(2))
        return text[:place] + self._key(self._rng, text[position]) + text[place:]

    def _transpose(self, text: str, position: int) -> str:
        return text[:position] + text[position + 1 : position + 2] + text[position] + text[position + 2 :]

    def _double(self, text: str, position: int) -> str:
        return text[:position] + text[position] + text[position:]

    def _garble(self, text: str, position: int) -> str:
        """Lose one character wherever it stands, as a wrong encoding or a scanner does."""
        return text.replace(text[position], self._junk[0])

    def _add_junk(self, text: str, _: int) -> str:
        return self._junk + text if self._junk_in_front else text + self._junk

    def _cut(self, text: str, position: int) -> str:
        return text[: max(position, len(text) * 2 // 3, 1)]
