"""Users' own databases, to read from and to write to.

`connection.py` connects. `feed.py` reads a table or a query by a cursor column, whose values `positions.py`
writes as text. `targets/` keeps a sink's table, under the column names that `names.py` gives.
"""
