"""Training the pair judge: on synthetic variants, on public labelled sets, and on model-labelled pairs.

1. `synthetic.py` draws a column of names, and adds variants (`variants.py`) and look-alikes that are other
   names (`lookalikes.py`).
2. `gathering.py` runs the engine's spellings stage on those columns and on the real ones, and records each
   pair's facts with its label.
3. `fitting.py` fits the trees.

A column depends on its seed alone. Adding, dropping or reordering a random draw changes the weights.
"""
