"""Readers of delimited text and JSON, in any encoding.

`file.py` turns a file into blocks of UTF-8, with `codepages.py` for one in a legacy encoding. `json_rows.py`
reads JSON from those. For CSV, `layout.py` finds the delimiter and the header from the first lines, and
`scan.py` what only the whole file shows. Then `delimited.py` reads the rows, through pyarrow or `parser.py`.
"""
