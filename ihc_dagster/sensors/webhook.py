"""Posting alerts to a chat's webhook."""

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
"""The files of outages that could not be written."""


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """urllib would follow one with a GET that has no body, and report success."""

    def redirect_request(self, *_: Any) -> None:
        return None


def post(variable: str, name: str, texts: list[str]) -> str | None:
    """Returns what went wrong, without the address, which is a secret."""
    if not (url := os.environ.get(variable, "")).startswith(("http://", "https://")):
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
    """It exists once an outage has been posted. Neither the store nor a failed tick could remember that."""
    return home.path / "outages" / slug(name)


def post_outage(home: Home, variable: str | None, name: str, cause: str) -> None:
    """Say, once for each outage, that no rows are taken in and that no other alert can come."""
    posted = _outage_file(home, name)
    if variable is None or posted in _posted_here or posted.exists():
        return
    if (
        post(variable, name, [f"No rows are taken in, and no other alert is sent: {cause.rstrip('.')}."])
        is None
    ):
        try:
            posted.parent.mkdir(parents=True, exist_ok=True)
            posted.touch()
        except OSError:
            _posted_here.add(posted)


def end_outage(home: Home, name: str) -> None:
    _posted_here.discard(posted := _outage_file(home, name))
    with suppress(OSError):
        posted.unlink()
