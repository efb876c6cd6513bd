"""What a column's spellings alone say about its values: which are typos, and of what."""
