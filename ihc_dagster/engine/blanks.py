"""The texts of cells that are coded as missing and are not empty: spaces, and null markers."""

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints, paired
from ihc_dagster.engine.coded.growing import GrowingArray
from ihc_dagster.engine.records import Cells


class Blanks:
    def __init__(self) -> None:
        self._cells, self._codes = GrowingArray(np.int64), GrowingArray(np.int32)
        self._texts: dict[str, int] = {"": 0}

    def add(self, cells: Cells, texts: list[str]) -> None:
        """Only for rows after all those so far."""
        codes = np.array([self._texts.setdefault(text, len(self._texts)) for text in texts], np.int32)
        order = np.argsort(places := paired(cells.rows, cells.columns))
        self._cells.append(places[order])
        self._codes.append(codes[cells.codes[order]])

    def packed(self) -> tuple[Cells, list[str]]:
        return Cells(self._cells.view >> 32, self._cells.view & 0xFFFFFFFF, self._codes.view), list(
            self._texts
        )

    def texts(self, rows: Ints, column: int) -> np.ndarray:
        codes = np.zeros(len(rows), np.int32)
        if len(cells := self._cells.view):
            asked = paired(rows, np.full(len(rows), column))
            places = np.searchsorted(cells, asked).clip(max=len(cells) - 1)
            codes = self._codes.view[places] * (cells[places] == asked)
        return np.asarray(np.array(list(self._texts), object)[codes])

    def text(self, row: int, column: int) -> str:
        return str(self.texts(np.array([row]), column)[0]) if len(self._cells) else ""
