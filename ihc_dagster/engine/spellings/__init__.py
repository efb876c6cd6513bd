"""Level 1: which values of a column are the same thing, and which form stands for each.

It works on distinct values and their counts. Everything after it sees one code for each thing.
"""
