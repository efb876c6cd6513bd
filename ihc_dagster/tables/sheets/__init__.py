"""Readers of workbooks.

`xlsx.py` and `calamine.py` each give the rows of a sheet, and `sheet.py` finds the table among them.
`xlsx_handlers.py` interprets the XML for `xlsx.py`, and `number_formats.py` writes a stored number as Excel
shows it.
"""
