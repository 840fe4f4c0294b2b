"""The routes, and the server that listens on loopback."""

import socket
from urllib.parse import parse_qsl

import uvicorn
from fastapi import FastAPI, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, Response
from starlette.exceptions import HTTPException

from itecausal import __version__
from itecausal.errors import SettingError
from itecausal.reporting.text import label
from itecausal.serving.api import Answer, Refusal, answer, question_for
from itecausal.serving.covariates import FieldError
from itecausal.serving.guard import Guard, json_response, refusal
from itecausal.serving.page import blank_page, filled_page, own_asset
from itecausal.serving.served_model import ServedModel

HOST = "127.0.0.1"

_JSON = 'send JSON in UTF-8, such as {"patients": [{...}]}, with Content-Type: application/json.'
_SECONDS_TO_FINISH = 5


def create_app(served: ServedModel) -> FastAPI:
    """Return the application that serves one model."""
    # FastAPI's own pages of documentation would load scripts from the network.
    app = FastAPI(
        title="itecausal",
        version=__version__,
        summary=f"Differences in {label(served.model.effect_scale_)}. For research only.",
        docs_url=None,
        redoc_url=None,
    )
    app.add_middleware(Guard)
    blank, script, asked = blank_page(served), own_asset("bedside.js"), question_for(served)

    @app.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
    async def form() -> Response:
        return HTMLResponse(blank)

    # The form is posted, so that no patient's values stay in the browser's history.
    @app.post("/", include_in_schema=False)
    async def results(request: Request) -> Response:
        given = dict(parse_qsl((await request.body()).decode(errors="replace")))
        page, understood = await run_in_threadpool(filled_page, served, given)
        return HTMLResponse(page, 200 if understood else 422)

    @app.get("/bedside.js", include_in_schema=False)
    async def page_script() -> Response:
        return Response(script, media_type="text/javascript")

    @app.post("/predict", response_model=Answer, responses={422: {"model": Refusal}})
    def predict(question: asked) -> Response:  # type: ignore[valid-type]
        """Give new patients' effects, and their expected outcome under each arm."""
        return json_response(answer(served, question))

    app.exception_handler(FieldError)(_refuse_field)
    app.exception_handler(RequestValidationError)(_refuse_invalid)
    app.exception_handler(HTTPException)(_refuse_unreadable)
    return app


def listen(port: int) -> socket.socket:
    """Open a port on loopback; 0 takes any that is free."""
    try:
        listener = socket.create_server((HOST, port))
    except OSError as error:
        raise SettingError(
            f"Cannot listen on port {port}: it is in use, or not allowed. Choose another with "
            "--port, where 0 takes any that is free."
        ) from error
    # Otherwise each answer's body waits some 40 ms for its headers to be acknowledged.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def create_server(app: FastAPI) -> uvicorn.Server:
    """Return a server that logs no requests, to run on a socket from `listen`."""
    config = uvicorn.Config(
        app,
        log_level="error",
        access_log=False,
        ws="none",
        lifespan="off",
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=_SECONDS_TO_FINISH,
    )
    return uvicorn.Server(config)


async def _refuse_field(_: Request, error: FieldError) -> Response:
    return json_response({"field": error.field, "detail": str(error)}, 422)


async def _refuse_invalid(_: Request, error: RequestValidationError) -> Response:
    first = error.errors()[0]
    steps = [f"[{step}]" if isinstance(step, int) else f".{step}" for step in first["loc"][1:]]
    if not steps or first["type"] == "json_invalid":
        return refusal(422, "body", _JSON)
    return refusal(422, label("".join(steps)[1:]), f"{first['msg']}.")


async def _refuse_unreadable(_: Request, error: HTTPException) -> Response:
    if error.status_code == 400:
        return refusal(422, "body", _JSON)
    routes = "this server has GET /, POST /predict and GET /openapi.json."
    response = refusal(error.status_code, "path" if error.status_code == 404 else "method", routes)
    response.headers.update(error.headers or {})
    return response
