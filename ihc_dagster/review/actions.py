"""The routes that change something. Each takes a POST with a JSON body of limited size."""

from typing import TypeVar
from urllib.parse import quote

from pydantic import BaseModel, Field, ValidationError
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse

from ihc_dagster.errors import InputError
from ihc_dagster.review.desk import Desk
from ihc_dagster.review.reviewers import LONGEST_NAME, NAME_COOKIE, is_named_by_proxy, reviewer_of
from ihc_dagster.service.cards import deciding
from ihc_dagster.service.cards.requests import PageRequest
from ihc_dagster.service.review import describe

MAX_BODY_BYTES = 1 << 20
MOST_REQUESTS = 100
YEAR_SECONDS = 365 * 24 * 3600

Body = TypeVar("Body", bound=BaseModel)


class _DecideBody(BaseModel):
    dataset: str
    requests: list[PageRequest] = Field(min_length=1, max_length=MOST_REQUESTS)


class _UndoBody(BaseModel):
    dataset: str
    round: int = Field(gt=0, lt=1 << 62)


class _NameBody(BaseModel):
    name: str = Field(min_length=1, max_length=LONGEST_NAME)


async def _read_body(request: Request, model: type[Body]) -> Body:
    if request.headers.get("content-type", "").partition(";")[0] != "application/json":
        raise HTTPException(415, "The body must be JSON.")
    content = b""
    async for chunk in request.stream():
        content += chunk
        if len(content) > MAX_BODY_BYTES:
            raise HTTPException(413, "The request is too large. Decide on fewer cards at once.")
    try:
        return model.model_validate_json(content)
    except ValidationError as error:
        problem = error.errors()[0]
        raise InputError(
            f"The request is not valid at {'.'.join(map(str, problem['loc']))}: {problem['msg']}"
        ) from None


async def decide(request: Request) -> JSONResponse:
    """Record a round of decisions, and answer before the engine has applied it."""
    body = await _read_body(request, _DecideBody)
    desk: Desk = request.app.state.desk
    service = await run_in_threadpool(desk.service, body.dataset)
    recorded = await run_in_threadpool(deciding.record, service, body.requests, reviewer_of(request))
    if recorded.number:
        desk.judge.request(service.name)
    return JSONResponse(
        {"round": recorded.number, "changed": recorded.changed, "message": describe(recorded.decisions)}
    )


async def undo(request: Request) -> JSONResponse:
    """Take a round of decisions back."""
    body = await _read_body(request, _UndoBody)
    desk: Desk = request.app.state.desk
    service = await run_in_threadpool(desk.service, body.dataset)
    await run_in_threadpool(deciding.undo, service, body.round, reviewer_of(request))
    desk.judge.request(service.name)
    return JSONResponse({"message": "The decision is undone."})


async def set_name(request: Request) -> JSONResponse:
    """Remember in this browser the name under which its decisions are recorded."""
    body = await _read_body(request, _NameBody)
    if is_named_by_proxy(request):
        raise InputError("Your name comes from the proxy, and cannot be changed here.")
    response = JSONResponse({"message": f"Your decisions are recorded as those of {body.name}."})
    response.set_cookie(NAME_COOKIE, quote(body.name), max_age=YEAR_SECONDS, httponly=True)
    return response
