"""Stores deliveries and cuts their rows into batches. Whatever writes here needs the dataset's intake lock.

delivery.py      Has the class for rows that are offered, and the digest by which they are recognised.
intake.py        Is the way in. It skips a known delivery, and fits a new one's columns to the dataset's.
grown_files.py   Finds the rows that a file already had when it was last stored.
applying.py      Compares a delivery with the table, and stores its new versions and its removals.
history.py       Gives that comparison the stored rows.
windows.py       Cuts the stored versions into batches.
polling/         Makes deliveries of the new rows in a user's database.
"""
