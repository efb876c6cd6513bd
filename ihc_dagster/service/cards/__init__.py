"""What the review pages show, and what their buttons do.

- `queue.py` reads the cards: one for each cluster of values, and one for each group of like cells.
- `values.py` lists and searches all values of a column.
- `requests.py` has what a page can ask for, and `deciding.py` records that, unless it has changed meanwhile.
"""
