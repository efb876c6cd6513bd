"""Posts alerts to a chat's webhook."""

import html
import json
import os
import urllib.request
from contextlib import suppress
from http.client import HTTPException
from pathlib import Path
from typing import Any
from urllib.error import HTTPError

from ihc_dagster.settings.home import Home, slug

WAIT_SECONDS = 10
_posted_here: set[Path] = set()
"""The outages that this process has posted, and for which it could not write the marker file."""


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """Refuses redirects. urllib would follow one with a GET that has no body, and report success."""

    def redirect_request(self, *_: Any) -> None:
        return None


def post(variable: str, name: str, texts: list[str]) -> str | None:
    """Post the texts to the address in this environment variable.

    Return what went wrong, if anything did. That message leaves out the address, which is a secret.
    """
    url = os.environ.get(variable, "")
    if not url.startswith(("http://", "https://")):
        return f"{variable} does not hold an http or https address"
    # Chat services read <...> as a link or a mention.
    text = html.escape("\n".join([f"ihc, dataset {name}:", *texts]), quote=False)
    try:
        body = json.dumps({"text": text}).encode()
        request = urllib.request.Request(url, body, {"Content-Type": "application/json"})
        with urllib.request.build_opener(_NoRedirects).open(request, timeout=WAIT_SECONDS):
            return None
    except HTTPError as error:
        advice = ", a redirect. Give it the new address" if 300 <= error.code < 400 else ""
        return f"{variable} gave {error.code}{advice}"
    except (OSError, ValueError, HTTPException) as error:
        return f"{variable} gave {type(error).__name__}"


def _outage_file(home: Home, name: str) -> Path:
    """Return the file that marks an outage as posted.

    Neither the store nor a failed tick could remember it.
    """
    return home.path / "outages" / slug(name)


def post_outage(home: Home, variable: str | None, name: str, cause: str) -> None:
    """Say, once for each outage, that no rows are taken in and that no other alert can come."""
    marker = _outage_file(home, name)
    if variable is None or marker in _posted_here or marker.exists():
        return
    problem = post(
        variable, name, [f"No rows are taken in, and no other alert is sent: {cause.rstrip('.')}."]
    )
    if problem:
        return
    try:
        marker.parent.mkdir(parents=True, exist_ok=True)
        marker.touch()
    except OSError:
        _posted_here.add(marker)


def end_outage(home: Home, name: str) -> None:
    """Forget an outage, so that the next one is posted."""
    marker = _outage_file(home, name)
    _posted_here.discard(marker)
    with suppress(OSError):
        marker.unlink()
