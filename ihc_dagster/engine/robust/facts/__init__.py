"""The facts that the cell judge reads about a cell and one candidate.

A fact is a count, a share or a distance that means the same in any table. It is never a value itself, which
is why one judge serves all tables. Each is explained in a sentence where it is named:

| File | Facts about | Measured |
|---|---|---|
| `values.py` | the two values in the whole column and table | for each candidate |
| `spelling.py` | how the two values are spelled, and where they differ | for each distinct pair |
| `groups.py` | what the other rows of the cell's groups hold | for each candidate |
| `similar_rows.py` | the rows that share several values with the cell's row | for each candidate |
| `profile.py` | the column, its contexts and the table | on a sample, in the structure stage |
| `gather.py` | the column's model and the first pass; it also joins all facts | for each candidate |

To add a fact, you need the public tables for training (see "Data" in docs/benchmarks.md). Then:

1. Name it and compute it in the file of its subject. The simplest place is the dictionary that
   `values.describe` returns, whose arrays have one item for each candidate:

       # Exactly one other row has the cell's value.
       "one other row has the own value": attribute.frequencies[original] - is_counted == 1,

   In `spelling.py`, `groups.py` and `profile.py`, the name goes into a tuple at the top of the file too.
   The kernels of the first two write their facts by position, so add yours at the end of its tuple, or move
   the indexes that follow it.
2. Give a count as log(1 + n), and leave the cell itself out of it. Use no Python loop over cells.
3. Run `./run train --only cells`. Until then the engine refuses the shipped weights, which are tied to the
   facts' names and order. Renaming or moving a fact needs training too.
4. Raise `REVISION` in `engine/loop.py`, so that cached outputs are rebuilt.

The stored names have words of their own. *Own value* is the cell's value after the spellings stage, and
before any repair of the cell. *Kin* are similar rows, a *satellite* is a suspected typo, and *first look* is
the first pass.
"""
