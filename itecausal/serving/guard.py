"""What every request passes first, so that other sites and careless programs can do no harm."""

import json
import logging
import re
import traceback
from typing import Any

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MAX_BODY_BYTES = 2**20

# Any port, since a tunnel may give the server another.
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?", re.IGNORECASE)
# A client hears the refusal only if it could finish sending.
_MOST_DISCARDED_BYTES = 64 * MAX_BODY_BYTES
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; connect-src 'self'; "
    "style-src 'unsafe-inline'; img-src data:; form-action 'self'; frame-ancestors 'none'; "
    "base-uri 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def json_response(content: Any, status: int = 200) -> Response:
    """Answer in ASCII, which can hold any label."""
    return Response(json.dumps(content, allow_nan=False), status, media_type="application/json")


def refusal(status: int, field: str, problem: str) -> Response:
    """Refuse a request, naming the field or the header at fault."""
    return json_response({"field": field, "detail": f"{field}: {problem}"}, status)


class Guard:
    """Checks the Host and Origin headers and the size, and keeps failures' values out of logs."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Refuse a request, or pass it on."""
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        body = await _read_body(receive)
        unread = [{"type": "http.request", "body": body}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        try:
            await (_refuse(Headers(scope=scope), body) or self._app)(scope, replay, with_headers)
        except Exception as error:  # Its message may quote a patient, so only its source is logged.
            source = "".join(traceback.format_tb(error.__traceback__))
            logging.getLogger(__name__).error("%s, from\n%s", type(error).__name__, source)
            failure = refusal(500, "server", "it failed. Its terminal shows where.")
            await failure(scope, replay, with_headers)


async def _read_body(receive: Receive) -> bytes | None:
    """Return the body, or None if it is too large."""
    parts, size, more = [], 0, True
    while more and size <= _MOST_DISCARDED_BYTES:
        message = await receive()
        part, more = message.get("body", b""), message.get("more_body", False)
        size += len(part)
        if size <= MAX_BODY_BYTES:
            parts.append(part)
    return b"".join(parts) if size <= MAX_BODY_BYTES else None


def _refuse(headers: Headers, body: bytes | None) -> Response | None:
    host = headers.get("host", "")
    if not _LOOPBACK.fullmatch(host):
        return refusal(400, "Host", "address this server as 127.0.0.1 or localhost.")
    if headers.get("origin", f"http://{host}").casefold() != f"http://{host}".casefold():
        return refusal(403, "Origin", "other sites' pages may not use this server.")
    if body is None:
        return refusal(413, "body", f"it is over {MAX_BODY_BYTES:,} bytes. Send fewer patients.")
    return None
