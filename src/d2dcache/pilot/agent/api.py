"""The agent's routes: for apps on this machine, and on another port for its neighbours."""

import mimetypes
from typing import Annotated
from urllib.parse import urlencode

import httpx
from fastapi import Depends, FastAPI, HTTPException, Path, Request, Response
from fastapi.responses import FileResponse, PlainTextResponse, StreamingResponse
from starlette.background import BackgroundTask

from d2dcache.pilot import listening, protocol
from d2dcache.pilot.agent.device import DeviceAgent
from d2dcache.pilot.agent.downloads import NETWORK_ERRORS, Content, DownloadError, describe
from d2dcache.pilot.agent.neighbours import PeerAddress
from d2dcache.support.errors import InputError
from d2dcache.support.units import format_duration, parse_duration

_CACHE_STATUS = {  # RFC 9211
    "cache": "d2dcache; hit",
    "peer": "d2dcache; fwd=uri-miss; detail=peer",
    "origin": "d2dcache; fwd=uri-miss; detail=origin",
}
_TO_THE_ORIGIN = "accept accept-encoding range if-range if-none-match if-modified-since".split()
_FROM_THE_ORIGIN = (
    "content-type content-length content-encoding content-range accept-ranges etag last-modified "
    "cache-control location vary"
).split()
_WHO_CAN_BE_A_NEIGHBOUR = (
    "A neighbour needs an IPv4 address in the network of the agent's --interface, and there may be "
    f"{protocol.MAX_NEIGHBOURS:,}."
)
_ANY_BYTES = "application/octet-stream"
_Port = Annotated[int, Path(ge=1, lt=2**16)]


class _WholeFile(FileResponse):
    chunk_size = 2**20  # Each is read in another thread, which takes longer than reading 64 kB.


def apps_app(agent: DeviceAgent, client: httpx.AsyncClient) -> FastAPI:
    """Return the application for apps, and for a platform's code that knows the radios."""
    app = FastAPI(openapi_url=None, dependencies=[Depends(_check_request)])

    @app.api_route("/files/{name:path}", methods=["GET", "HEAD"])
    async def get(request: Request) -> Response:
        name, within = _name(request), _within(request)
        file = await agent.published(name)
        if file is None:
            return await _passed_through(client, agent.fetcher.url_of(name), request)
        headers = {"ETag": f'"{file.sha256}"', "Accept-Ranges": "bytes"}
        media_type = _media_type(name)
        if request.method == "HEAD":  # The catalog has all of that.
            return Response(None, 200, headers | {"Content-Length": str(file.size)}, media_type)
        is_range = "range" in request.headers
        delivery = await agent.get(file, within, is_range)
        headers["Cache-Status"] = _CACHE_STATUS[delivery.source]
        return _response(delivery.content, headers, media_type, is_range)

    @app.post("/files/{name:path}")
    async def order(request: Request) -> Response:
        name, within = _name(request), _within(request)
        file = await agent.published(name)
        if file is None:
            raise HTTPException(
                404, "Only a published file can be kept. GET passes others through."
            )
        agent.promise(file, within)
        return Response(status_code=202)

    @app.api_route("/wifi", methods=["PUT", "DELETE"], status_code=204)
    async def wifi(request: Request) -> None:
        agent.set_wifi(request.method == "PUT")

    @app.api_route("/neighbours/{host}/{port}", methods=["PUT", "DELETE"], status_code=204)
    async def neighbour(request: Request, host: str, port: _Port) -> None:
        if request.method == "DELETE":
            agent.neighbours.withdraw(PeerAddress(host, port))
        elif not agent.neighbours.suggest(PeerAddress(host, port)):
            raise HTTPException(400, _WHO_CAN_BE_A_NEIGHBOUR)

    return app


def peers_app(agent: DeviceAgent) -> FastAPI:
    """Return the application for neighbours. No route of it takes a file's name."""
    app = FastAPI(openapi_url=None)

    @app.get("/beacon")
    async def beacon() -> Response:
        return PlainTextResponse(agent.beacon)

    @app.get("/transfer")
    async def transfer(request: Request) -> Response:
        secret = request.headers.get("authorization", "").removeprefix("Bearer ")
        name = await agent.grants.redeem(secret) if secret else None
        if name is None:
            raise HTTPException(403, "This needs the unused secret of a transfer that was ordered.")
        content = await agent.for_peer(name)
        if content is None:
            raise HTTPException(410, "This device no longer has the file.")
        return _response(content, {}, _ANY_BYTES)

    return app


async def _check_request(request: Request) -> None:
    """A web page whose own name resolves to this machine must not read what apps can."""
    host_and_port = request.headers.get("host", "localhost")
    before_colon, _, after_colon = host_and_port.rpartition(":")
    host = before_colon or after_colon  # With no port, all of it comes after.
    if not listening.is_loopback(host):
        raise HTTPException(421, "Ask for 127.0.0.1 or localhost.")
    if int(request.headers.get("content-length", 0)) > protocol.MAX_BODY:
        raise HTTPException(413, "No route of the agent takes a body.")


def _name(request: Request) -> str:
    """The route's own parameter would lose a line end at the end."""
    name: str = request.scope["path"].removeprefix("/files/")
    fault = protocol.fault_of_name(name)
    if fault:
        raise HTTPException(400, f"That cannot be a file's name: {fault}.")
    return name


def _within(request: Request) -> float | None:
    if "within" not in request.query_params:
        return None
    try:
        seconds = parse_duration(request.query_params["within"])
    except InputError as error:
        raise HTTPException(400, f"within: {error}") from None
    if not 0 <= seconds <= protocol.MAX_DEADLINE:
        raise HTTPException(400, f"within is from 0 to {format_duration(protocol.MAX_DEADLINE)}.")
    return seconds


def _media_type(name: str) -> str:
    """A packed file, such as a .tar.gz, is served as it is."""
    media_type, packing = mimetypes.guess_type(f"/{name}")
    return media_type if media_type and not packing else _ANY_BYTES


def _response(
    content: Content, headers: dict[str, str], media_type: str, is_range: bool = False
) -> Response:
    if isinstance(content, bytes):
        return Response(content, 200, headers, media_type)
    status = content.stat()
    if status.st_size <= _WholeFile.chunk_size and not is_range:  # Threads would take longer.
        return Response(content.read_bytes(), 200, headers, media_type)
    return _WholeFile(content, 200, headers, media_type, stat_result=status)


async def _passed_through(client: httpx.AsyncClient, url: str, request: Request) -> Response:
    """A redirect goes back to the app, so that no answer leads the agent to another host."""
    query = urlencode([pair for pair in request.query_params.multi_items() if pair[0] != "within"])
    headers = [pair for pair in request.headers.raw if pair[0].decode() in _TO_THE_ORIGIN]
    try:
        onward = client.build_request(request.method, f"{url}?{query}".rstrip("?"), headers=headers)
        answer = await client.send(onward, stream=True)
    except httpx.InvalidURL:
        raise HTTPException(414, "The query is too long.") from None
    except NETWORK_ERRORS as error:
        raise DownloadError(f"Cannot get it from the origin: {describe(error)}.") from None
    response = StreamingResponse(
        answer.aiter_raw(),
        answer.status_code,
        {"Cache-Status": _CACHE_STATUS["origin"]},
        background=BackgroundTask(answer.aclose),
    )
    kept = [pair for pair in answer.headers.raw if pair[0].decode().lower() in _FROM_THE_ORIGIN]
    response.raw_headers += kept
    return response
