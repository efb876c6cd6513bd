import pandas as pd
import pytest

from ihc_dagster.store import rows
from ihc_dagster.store.database import sql
from tests.samples import take_in


def test_long_cells_are_read_in_pieces_of_bounded_bytes(database, monkeypatch):
    frame = pd.DataFrame(
        {"a": [f"{n}\x1f" for n in range(300)], "b": ["é" * (n * 7 % 1000) for n in range(300)]}
    )
    dataset = take_in(database, "t", frame, 1)
    monkeypatch.setattr(rows, "CHUNK_BYTES", 20_000, raising=False)
    with database.engine.begin() as connection:
        table = rows.read(connection, dataset, 3, 290)
        assert table.to_pydict() == frame[3:293].to_dict("list")
        assert max(piece.nbytes for piece in table["b"].chunks) < 23_000
        sql(connection, "DELETE FROM ihc.observed WHERE row = 100")
        with pytest.raises(RuntimeError, match="lacks rows"):
            rows.read(connection, dataset, 3, 290)
