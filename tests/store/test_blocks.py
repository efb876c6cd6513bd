"""Row versions come back from their blocks as they went in."""

import numpy as np
import pandas as pd
import pytest

from ihc_dagster.store.postgres.statements import sql
from ihc_dagster.store.records import blocks
from tests.samples import take_in


def test_long_cells_are_read_in_pieces_of_bounded_bytes(database, monkeypatch):
    frame = pd.DataFrame(
        {"a": [f"{n}\x1f" for n in range(300)], "b": ["é" * (n * 7 % 1000) for n in range(300)]}
    )
    monkeypatch.setattr(blocks, "PIECE_BYTES", 20_000)
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 20_000)
    dataset = take_in(database, "t", frame, 1)
    with database.engine.begin() as connection:
        table = blocks.read_range(connection, dataset, 3, 290)
        assert table.to_pydict() == frame[3:293].to_dict("list")
        assert max(piece.nbytes for piece in table["b"].chunks) < 23_000
        assert (
            sql(connection, "SELECT cells FROM ihc.observed ORDER BY row").scalars().all()
            == frame.to_numpy().tolist()
        )
        shuffled = np.random.default_rng(0).permutation(300)
        assert blocks.read(connection, dataset, shuffled).to_pydict() == frame.iloc[shuffled].to_dict("list")
        sql(
            connection,
            """DELETE FROM ihc.blocks WHERE first_row = (SELECT max(first_row) FROM ihc.blocks
               WHERE first_row <= 100)""",
        )
        with pytest.raises(RuntimeError, match="lacks rows"):
            blocks.read_range(connection, dataset, 3, 290)
