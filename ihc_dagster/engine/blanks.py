"""The texts of cells that are coded as missing and are not empty: spaces, and null markers."""

import numpy as np

from ihc_dagster.engine.coded.arrays import Ints, paired, unpaired
from ihc_dagster.engine.coded.growing import GrowingArray
from ihc_dagster.engine.records import Cells


class Blanks:
    """Remembers those texts, so that a cell that is not repaired comes back exactly as it came."""

    def __init__(self) -> None:
        self._cells = GrowingArray(np.int64)
        self._codes = GrowingArray(np.int32)
        self._texts: dict[str, int] = {"": 0}

    def add(self, cells: Cells, texts: list[str]) -> None:
        """Add cells whose codes index `texts`. Their rows must come after all rows so far."""
        codes = np.array([self._texts.setdefault(text, len(self._texts)) for text in texts], np.int32)
        keys = paired(cells.rows, cells.columns)
        order = np.argsort(keys)
        self._cells.append(keys[order])
        self._codes.append(codes[cells.codes[order]])

    def packed(self) -> tuple[Cells, list[str]]:
        """Return all the cells, in the form that `add` takes."""
        rows, columns = unpaired(self._cells.view)
        return Cells(rows, columns, self._codes.view), list(self._texts)

    def texts(self, rows: Ints, column: int) -> np.ndarray:
        """Return the texts of these cells, with an empty one for any that is not listed."""
        codes = np.zeros(len(rows), np.int32)
        cells = self._cells.view
        if len(cells):
            keys = paired(rows, np.full(len(rows), column))
            positions = np.searchsorted(cells, keys).clip(max=len(cells) - 1)
            codes = self._codes.view[positions] * (cells[positions] == keys)
        return np.asarray(np.array(list(self._texts), object)[codes])

    def text(self, row: int, column: int) -> str:
        return str(self.texts(np.array([row]), column)[0]) if len(self._cells) else ""
