"""PostgreSQL itself, apart from what the store keeps in it.

database.py     Opens the database.
statements.py   Runs SQL, for the modules of `records`.
locks.py        Has the statements that take and test advisory locks.
upgrade.py      Brings the schema up to date.
migrations/     Holds the Alembic revisions, which define every table, view and SQL function.
server.py       Starts the embedded server, or joins one that is running.
embedded/       Is the supervisor process, which owns that server.
"""
