"""The controller's routes."""

import time
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import BaseModel

from d2dcache._version import __version__
from d2dcache.pilot import protocol
from d2dcache.pilot.protocol import Balance, Sync, SyncReply
from d2dcache.pilot.service.gate import Gate, RateLimit, Refusal
from d2dcache.pilot.service.metrics import ServiceMetrics
from d2dcache.pilot.service.runner import ServiceRunner, Unavailable
from d2dcache.pilot.state.ledger import balance_of

_DESCRIPTION = f"""\
An agent chooses a session's id, and first reports its state: its beacon, holdings, neighbours,
Wi-Fi, open requests and unacknowledged receipts. It repeats each report until `next_report` has
passed it. If a reply is not `is_known`, it begins a new session. A session ends
{protocol.SESSION_LIFETIME:g} s after its last sync, or when an order expires unseen.

A body may have {protocol.MAX_BODY:,} bytes. A device may send {protocol.SYNCS_A_SECOND} requests
and {protocol.REPORTS_A_SECOND} reports a second, averaged over {protocol.BURST_SECONDS:g} s.
"""
_LONGEST_COMPLAINT = 200


class Explanation(BaseModel):
    """Why a request was not served."""

    detail: str


def _refusals(meanings: dict[int, str]) -> dict[int | str, dict[str, Any]]:
    return {code: {"model": Explanation, "description": text} for code, text in meanings.items()}


_UNAVAILABLE = {503: Unavailable.detail}
_OF_THE_GATE = {401: "No valid token.", 413: "Too large a body.", 429: "Too fast."}
_OF_A_SYNC = _OF_THE_GATE | _UNAVAILABLE | {400: "No JSON.", 408: "Too slow.", 422: "Not a sync."}
_WITH_TOKEN: dict[str, Any] = {"security": [{"token": []}]}


def controller_app(runner: ServiceRunner) -> FastAPI:
    """Return the application. Its routes are coroutines, to run in the service's thread."""
    app = FastAPI(
        title="d2dcache pilot",
        version=__version__,
        description=_DESCRIPTION,
        docs_url=None,  # Those pages load scripts from other hosts.
        redoc_url=None,
        exception_handlers={RequestValidationError: _refuse_invalid},
    )
    metrics, reports = ServiceMetrics(runner), RateLimit(protocol.REPORTS_A_SECOND, "reports")
    app.add_middleware(Gate, database=runner.database, refused=metrics.refused)

    @app.post("/v1/sync", responses=_refusals(_OF_A_SYNC), openapi_extra=_WITH_TOKEN)
    async def sync(sync: Sync, request: Request) -> SyncReply:
        """Report what has happened, and get orders."""
        device, began = request.state.device, time.perf_counter()
        reports.take(device, len(sync.reports))
        reply = await runner.sync(device, sync)
        if not sync.wait:
            metrics.sync_seconds.observe(time.perf_counter() - began)
        return reply

    @app.get("/v1/balance", responses=_refusals(_OF_THE_GATE), openapi_extra=_WITH_TOKEN)
    async def balance(request: Request) -> Balance:
        """What the token's device has earned."""
        return balance_of(runner.database, request.state.device)

    @app.get(
        "/metrics",
        response_class=Response,
        responses=_refusals(_OF_THE_GATE),
        openapi_extra=_WITH_TOKEN,
    )
    async def scrape() -> Response:
        """Totals, for Prometheus."""
        return Response(generate_latest(metrics), media_type=CONTENT_TYPE_LATEST)

    @app.get("/healthz", response_model=dict[str, str], responses=_refusals(_UNAVAILABLE))
    async def health() -> Any:
        """Whether syncs are being answered."""
        return Unavailable().response if runner.service is None else {"status": "ok"}

    schemes = {"token": {"type": "http", "scheme": "bearer"}}
    app.openapi()["components"]["securitySchemes"] = schemes
    return app


async def _refuse_invalid(request: Request, failure: RequestValidationError) -> Response:
    """FastAPI's own answer would repeat the input, which JSON may not be able to hold."""
    error = failure.errors()[0]
    complaint = f"{'.'.join(map(str, error['loc']))}: {error['msg']}"
    raise Refusal(422, ascii(complaint[:_LONGEST_COMPLAINT])[1:-1])
