"""Assembles the routes of the review pages, and turns errors into plain answers."""

import logging
from pathlib import Path

from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp

from ihc_dagster.errors import InputError, cause_of
from ihc_dagster.review import actions, pages
from ihc_dagster.review.access import Access, Guard
from ihc_dagster.review.desk import Desk, UnknownDatasetError

ROUTES = [
    Route("/", pages.overview),
    Route("/values", pages.values),
    Route("/rows", pages.sample_rows),
    Route("/cells", pages.cells),
    Route("/browse", pages.browse),
    Route("/quarantine", pages.quarantine),
    Route("/history", pages.history),
    Route("/progress", pages.progress),
    Route("/decide", actions.decide, methods=["POST"]),
    Route("/undo", actions.undo, methods=["POST"]),
    Route("/name", actions.set_name, methods=["POST"]),
    Mount("/static", StaticFiles(directory=Path(__file__).with_name("static"))),
]


def _refuse(_: Request, error: Exception) -> PlainTextResponse:
    return PlainTextResponse(str(error), 404 if isinstance(error, UnknownDatasetError) else 400)


def _fail(request: Request, error: Exception) -> PlainTextResponse:
    """Name the cause in one line. A traceback could hold the store's password, and the query the token."""
    logging.getLogger("ihc_dagster").error(
        "The review page %s has failed: %s", request.url.path, cause_of(error)
    )
    return PlainTextResponse(f"This has failed: {cause_of(error)}", 500)


def create_app(desk: Desk, access: Access) -> ASGIApp:
    """Return the application, with the guard outside everything else."""
    app = Starlette(routes=ROUTES, exception_handlers={InputError: _refuse, Exception: _fail})
    app.router.redirect_slashes = False
    app.state.desk = desk
    app.state.access = access
    return Guard(app, access)
