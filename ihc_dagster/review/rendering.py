"""Fills in the templates. Jinja escapes every value, so the data's text stays text."""

import datetime as dt
import re
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import jinja2
from starlette.requests import Request
from starlette.responses import HTMLResponse

from ihc_dagster import wording

_ODD_SPACES = re.compile(r"(^\s+|\s+$|\s{2,})")


def _split_odd_spaces(text: str) -> list[tuple[str, bool]]:
    """Cut a text into parts, and mark the spaces that a reader would not notice."""
    parts = _ODD_SPACES.split(wording.shorten(text, 2000))
    return [(part, position % 2 == 1) for position, part in enumerate(parts) if part]


def _time(moment: dt.datetime) -> str:
    return f"{moment.astimezone():%Y-%m-%d %H:%M %Z}"


def _address(route: str, parameters: dict[str, Any]) -> str:
    """Return a relative address, which also works below a proxy's path."""
    return f"{route}?{urlencode({name: value for name, value in parameters.items() if value is not None})}"


def link(route: str, dataset: str, **parameters: Any) -> str:
    return _address(route, {"dataset": dataset, **parameters})


_templates = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
)
_templates.filters |= {
    "count": wording.count,
    "number": "{:,}".format,
    "percent": lambda share: f"{min(share, 0.99):.0%} sure",
    "shorten": wording.shorten,
    "split_odd_spaces": _split_odd_spaces,
    "time": _time,
}


def render(request: Request, template: str, **context: Any) -> HTMLResponse:
    """Fill in a template. In it, `link` makes the address of any page, and `here` varies the present one."""
    route = request.url.path.lstrip("/")

    def here(**changes: Any) -> str:
        return _address(route, {**request.query_params, "first": None, **changes})

    return HTMLResponse(
        _templates.get_template(template).render(route=route, link=link, here=here, **context)
    )
