"""Polls a user's table or query, the feed, so that each of its rows is stored once or is reported as missed.

A growing cursor column alone loses rows: two rows may share a value, and a smaller value may be committed
later. So each poll reads the latest rows again, which is the look-back, and recognises those that it stored
by their digests. It counts the rows before the look-back, to notice any that came too late.

poll.py          Is the way in. It connects, and reads the feed whole or by its cursor.
cursor_poll.py   Does one poll by a cursor, and works out the next `CursorState`.
new_feeds.py     Decides where to begin in a feed that has no cursor state.
digests.py       Reads the feed's rows, and tells which of them were read before.
storing.py       Stores polled rows as a delivery.
"""
