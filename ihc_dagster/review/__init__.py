"""The review pages, where people settle in a browser what the judges are unsure of.

A request goes through these files:

1. `server.py` listens, and `access.py` refuses whatever lacks the token or comes from another site.
2. `app.py` routes it to `pages.py`, which fills in `templates/`, or to `actions.py`, which records decisions.
3. Both call the service, through `desk.py`. It keeps what is slow to read from the store.
4. After a decision, `judging.py` has another process judge the dataset again.
"""
