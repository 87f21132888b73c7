"""Getting a published file over HTTP, from the origin or a peer, and checking every byte of it."""

import hashlib
import io
import secrets
from contextlib import aclosing, suppress
from pathlib import Path
from typing import BinaryIO, TypeAlias

import httpx
from fastapi import HTTPException

from d2dcache.pilot.protocol import PublishedFile
from d2dcache.support.units import format_size

# A verified file: where it is on disk or, if the disk had no room, its bytes.
Content: TypeAlias = Path | bytes
NETWORK_ERRORS = httpx.HTTPError, OSError  # httpx lets some errors of TLS through as they are.
_MOST_IN_MEMORY = 256e6


class DownloadError(HTTPException):
    """A file could not be had. An app that asked for it is answered with this cause and status.

    Attributes:
        is_transient: Whether another try could succeed.
    """

    def __init__(self, cause: str, status: int = 502, is_transient: bool = False) -> None:
        super().__init__(status, cause)
        self.is_transient = is_transient


async def download(
    client: httpx.AsyncClient, request: httpx.Request, file: PublishedFile, path: Path
) -> Content:
    """Return a file once its size and digest are the catalog's. Only then is it at its path.

    Raises:
        DownloadError: The download failed or its bytes are wrong. Nothing is left on disk.
    """
    spool, digest, size = _Spool(path, file.size), hashlib.sha256(), 0
    try:
        async with aclosing(await client.send(request, stream=True)) as response:
            if response.status_code != httpx.codes.OK:
                cause = f"it answered {response.status_code}"
                raise DownloadError(cause, is_transient=response.is_server_error)
            async for chunk in response.aiter_bytes():
                size += len(chunk)
                if size > file.size:
                    break
                digest.update(chunk)
                spool.write(chunk)
        if size != file.size or digest.hexdigest() != file.sha256:
            raise DownloadError("its bytes are not those that were published")
        return spool.finish()
    except NETWORK_ERRORS as error:
        raise DownloadError(describe(error), is_transient=True) from None
    finally:
        spool.close()


def describe(error: Exception) -> str:
    """Return why a request failed. Some of httpx's errors have no message."""
    return str(error).rstrip(".") or type(error).__name__


class _Spool:
    """A partial file, which moves to memory if the disk takes no more."""

    def __init__(self, path: Path, size: int) -> None:
        self._path, self._size = path, size
        self._partial = path.with_suffix(f".{secrets.token_hex(4)}.part")
        self._stream: BinaryIO | None = None
        self._written = 0

    def write(self, chunk: bytes) -> None:
        try:
            self._stream = self._stream or self._partial.open("x+b", buffering=0)
            is_written = self._stream.write(chunk) == len(chunk)
        except OSError:
            is_written = False
        if not is_written:
            self._move_to_memory().write(chunk)
        self._written += len(chunk)

    def finish(self) -> Content:
        assert self._stream is not None
        if isinstance(self._stream, io.BytesIO):
            return self._stream.getvalue()
        self._stream.close()
        try:
            return self._partial.replace(self._path)
        except OSError as error:
            raise DownloadError(f"the cache cannot be written: {error.strerror}", 507) from None

    def close(self) -> None:
        if self._stream is not None:
            self._stream.close()
        with suppress(OSError):
            self._partial.unlink()

    def _move_to_memory(self) -> io.BytesIO:
        if self._size > _MOST_IN_MEMORY:
            most = format_size(_MOST_IN_MEMORY)
            raise DownloadError(f"the cache's disk is full, and only {most} fit in memory", 507)
        memory = io.BytesIO()
        if self._stream is not None:
            self._stream.seek(0)
            while memory.tell() < self._written:
                memory.write(self._stream.read(self._written - memory.tell()))
        self.close()
        self._stream = memory
        return memory
