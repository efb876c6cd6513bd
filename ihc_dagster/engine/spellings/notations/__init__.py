"""Notations: what the texts of a column mean, where most are dates, numbers or one vocabulary's names.

A notation is one more keyer, under which `12 oz` and `12.0 ounce` have the same key. It also knows the
column's usual format. `notation.py` has the base class, and `detection.py` chooses a column's notation.
"""
