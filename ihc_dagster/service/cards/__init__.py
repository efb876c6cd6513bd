"""What the review pages show, and what their buttons do.

- `cards.py` has the cards: on a cluster of values, on a word, and on a group of like cells.
- `queue.py` reads and orders them, with the help of `value_cards.py`.
- `values.py` lists and searches all values of a column.
- `requests.py` has what a page can ask for, and `deciding.py` records that, unless it has changed meanwhile.
"""
