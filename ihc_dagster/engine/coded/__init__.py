"""The table as integers: its vocabularies, its log of edits, and the array tools for both."""
