"""The supervisor process, which owns the embedded PostgreSQL. `server.py` starts it.

It starts with every command, so it uses only the standard library, and relative imports let it load
without the rest of the package.

supervisor.py   Keeps the server running for as long as it has users.
postgres.py     Creates, starts and stops the server.
account.py      Chooses the account that runs it.
binaries.py     Puts its programs where that account can run them.
paths.py        Names its files.
folders.py      Makes, checks and flushes folders.
locks.py        Takes file locks.
linux.py        Has the process controls that only Linux offers.
"""
