"""What every request to the controller passes first: its token, its rate, and its body's size."""

import asyncio
import math
import time
from collections import Counter
from sqlite3 import Connection

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from d2dcache.pilot.protocol import BURST_SECONDS, MAX_BODY, SYNCS_A_SECOND
from d2dcache.pilot.state.members import device_with

_OPEN_PATHS = "/healthz", "/openapi.json"
_SECONDS_FOR_A_BODY = 30.0


class Refusal(Exception):
    """A request is answered with this status and reason."""

    def __init__(self, status: int, detail: str, headers: dict[str, str] | None = None) -> None:
        self.status = status
        self.response = JSONResponse({"detail": detail}, status, headers)


class RateLimit:
    """A token bucket for each device, kept as the time at which it will be full again."""

    def __init__(self, per_second: float, what: str) -> None:
        self._per_second, self._what = per_second, what
        self._full_at: dict[str, float] = {}

    def take(self, device: str, count: int = 1) -> None:
        """Count so many against a device. Raises Refusal if that is too many."""
        now = time.monotonic()
        full_at = max(self._full_at.get(device, now), now) + count / self._per_second
        too_soon = full_at - now - BURST_SECONDS
        if too_soon > 0:
            detail = f"A device may send {self._per_second:g} {self._what} a second."
            raise Refusal(429, detail, {"Retry-After": str(math.ceil(too_soon))})
        self._full_at[device] = full_at


class Gate:
    """ASGI middleware. It puts the token's device in the request's state, as `device`.

    Args:
        refused: Where it counts the refusals of the whole application, by status.
    """

    def __init__(self, app: ASGIApp, database: Connection, refused: Counter[int]) -> None:
        self._app, self._database, self._refused = app, database, refused
        self._rate = RateLimit(SYNCS_A_SECOND, "requests")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["path"] in _OPEN_PATHS:
            await self._app(scope, receive, send)
            return
        try:
            headers = Headers(scope=scope)
            device = self._device(headers)
            self._rate.take(device)
            body = await _body(headers, receive)
            unread: list[Message] = [{"type": "http.request", "body": body}]
            self._device(headers)  # It may have been revoked while its body came.

            async def receive_again() -> Message:
                return unread.pop() if unread else await receive()

            await self._app({**scope, "state": {"device": device}}, receive_again, send)
        except Refusal as refusal:
            self._refused[refusal.status] += 1
            await refusal.response(scope, receive, send)

    def _device(self, headers: Headers) -> str:
        scheme, _, token = headers.get("authorization", "").partition(" ")
        device = device_with(self._database, token.strip()) if scheme.lower() == "bearer" else None
        if device is None:
            detail = "This needs the token of an enrolled device, as Authorization: Bearer TOKEN."
            raise Refusal(401, detail, {"WWW-Authenticate": "Bearer"})
        return device


async def _body(headers: Headers, receive: Receive) -> bytes:
    declared, body, has_more = int(headers.get("content-length", 0)), bytearray(), True
    try:
        async with asyncio.timeout(_SECONDS_FOR_A_BODY):
            while has_more and max(declared, len(body)) <= MAX_BODY:
                message = await receive()
                body += message.get("body", b"")
                has_more = message.get("more_body", False)
    except TimeoutError:
        raise Refusal(408, f"A body must arrive within {_SECONDS_FOR_A_BODY:g} s.") from None
    if max(declared, len(body)) > MAX_BODY:
        raise Refusal(413, f"A body may have {MAX_BODY:,} bytes. Send fewer reports at once.")
    return bytes(body)
