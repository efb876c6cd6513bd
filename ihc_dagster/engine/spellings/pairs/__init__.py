"""The pair judge: whether two values that differ in their words name one thing.

Values are split into words, near ones are found through an index, their words are aligned, and boosted trees
weigh the facts of each pair.
"""
