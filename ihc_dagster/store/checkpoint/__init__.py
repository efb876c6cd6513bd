"""Loads the engine's state for a run, and saves it for the next one.

The state is a cache with three levels. The quickest is the checkpoint, a folder of files. Next come the
stages' cached outputs, which are applied in order. Without those, the state is rebuilt from the record.

loader.py      Picks among the three, and brings the state to a position in the ledger.
files.py       Reads and writes the checkpoint, and keeps the process's memory small.
locking.py     Gives a checkpoint to one process at a time.
memory.py      Maps a file into memory.
rebuild.py     Makes the state from the record alone.
word_lists.py  Saves the engine's word lists, which all datasets share.
"""
