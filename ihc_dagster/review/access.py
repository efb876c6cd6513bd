"""Decides which requests reach the review pages, and sets the headers that protect every answer."""

import hmac
import ipaddress
from dataclasses import dataclass
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MAX_ADDRESS_BYTES = 8192
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self';"
        " form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


@dataclass(frozen=True)
class Access:
    """Who may use the pages.

    Attributes:
        token: The secret in the printed address.
        cookie: The name of the cookie that the token moves to. Browsers share cookies between the ports of a
            host, so each server has its own name.
        hosts: The names under which the server may be reached, besides `localhost` and any IP address.
        user_header: The header in which a proxy gives the reviewer's name.
    """

    token: str
    cookie: str
    hosts: frozenset[str] = frozenset()
    user_header: str | None = None

    def is_token(self, text: str) -> bool:
        return hmac.compare_digest(text.encode(errors="replace"), self.token.encode())

    def allows_host(self, host: str | None) -> bool:
        """Tell whether a host name is ours. Another site could point a name of its own at this server."""
        if host == "localhost" or host in self.hosts:
            return True
        try:
            ipaddress.ip_address(host or "")
        except ValueError:
            return False
        return True


def _host_name(address: str) -> str | None:
    try:
        return urlsplit(address).hostname
    except ValueError:
        return None


class Guard:
    """ASGI middleware that stands before every route, the static files too."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app = app
        self._access = access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(HEADERS)
            await send(message)

        answer = self._intercept(Request(scope)) or self._app
        await answer(scope, receive, send_with_headers)

    def _intercept(self, request: Request) -> Response | None:
        """Return the answer to a request that must not reach the pages, or None to let it through."""
        access = self._access
        host = request.headers.get("host", "")
        if len(request.scope["query_string"]) + len(request.scope["path"]) > MAX_ADDRESS_BYTES:
            return PlainTextResponse("The address is too long.", 414)
        if not access.allows_host(_host_name(f"//{host}")):
            return PlainTextResponse("This is not a name of this server. Add it with --allow-host.", 421)
        if request.method == "GET" and access.is_token(request.query_params.get("token", "")):
            return self._move_token_to_cookie(request)
        if not access.is_token(request.cookies.get(access.cookie, "")):
            return PlainTextResponse(
                "This page needs its token. Open the whole address that `ihc review serve` or `ihc up` has"
                " printed. After that, links to it work in this browser.",
                401,
            )
        is_change = request.method not in ("GET", "HEAD")
        if is_change and request.headers.get("origin") not in (f"http://{host}", f"https://{host}"):
            return PlainTextResponse("A change must come from the review pages themselves.", 403)
        return None

    def _move_token_to_cookie(self, request: Request) -> Response:
        """Redirect to the same page without the token, so that it stays out of bookmarks and copied links."""
        query = request.url.remove_query_params("token").query
        page = request.url.path.rpartition("/")[2]
        response = RedirectResponse(f"./{page}?{query}" if query else f"./{page}", 303)
        is_https = request.headers.get("x-forwarded-proto") == "https"
        response.set_cookie(self._access.cookie, self._access.token, httponly=True, secure=is_https)
        return response
