"""Finds out who is reviewing."""

from urllib.parse import unquote

from starlette.requests import Request

from ihc_dagster.errors import InputError
from ihc_dagster.service.review import default_reviewer

NAME_COOKIE = "ihc_reviewer"
LONGEST_NAME = 100


def is_named_by_proxy(request: Request) -> bool:
    return request.app.state.access.user_header is not None


def reviewer_of(request: Request) -> str:
    """Return the name from the proxy's header, or the one typed on the page, or the server's own user."""
    header = request.app.state.access.user_header
    if header is None:
        name = unquote(request.cookies.get(NAME_COOKIE, "")) or default_reviewer()
    elif request.headers.get(header):
        # A header's bytes are read as Latin-1, and proxies send UTF-8.
        name = request.headers[header].encode("latin-1").decode(errors="replace")
    else:
        raise InputError(f"The proxy has not said who you are, in the header {header}.")
    return "".join(filter(str.isprintable, name))[:LONGEST_NAME]
