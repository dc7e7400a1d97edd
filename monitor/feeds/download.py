"""One HTTP GET, bounded in time and size."""

import asyncio
import zlib
from collections.abc import Mapping
from contextlib import aclosing

import httpx

from alerts.http import explain, new_client, retry_after
from alerts.redaction import redact

LARGEST_DOCUMENT = 16 * 2**20
_MOST_REDIRECTS = 5


class DownloadError(OSError):
    """Its text is free of secrets. `after` is how many seconds the server asked to be left alone."""

    def __init__(self, url: str, reason: str, after: float = 0.0) -> None:
        super().__init__(redact(f"cannot get {url}: {reason}"))
        self.after = after


async def download(url: str, headers: Mapping[str, str], timeout: float) -> bytes:
    try:
        async with asyncio.timeout(timeout), new_client({"Accept-Encoding": "gzip"}) as client:
            first = target = httpx.URL(url)
            # httpx would read a redirect's body without limit, and pass our headers to any host.
            for _ in range(_MOST_REDIRECTS + 1):
                trusted = (target.scheme, target.netloc) == (first.scheme, first.netloc)
                async with client.stream("GET", target, headers=headers if trusted else None) as response:
                    if response.is_success:
                        return await _body(response)
                    if not response.next_request:
                        wait = retry_after(response.headers.get("Retry-After"))
                        raise DownloadError(url, f"HTTP {response.status_code}", wait)
                    target = response.next_request.url
        raise DownloadError(url, "too many redirects")
    except TimeoutError:
        raise DownloadError(url, f"no full answer within {timeout:g} s") from None
    except (httpx.HTTPError, httpx.InvalidURL, zlib.error, ValueError) as error:
        raise DownloadError(url, explain(error)) from None


async def _body(response: httpx.Response) -> bytes:
    packed = response.headers.get("Content-Encoding", "").lower() in ("gzip", "deflate")
    unpacker = zlib.decompressobj(zlib.MAX_WBITS | 32)
    body, received = bytearray(), 0
    async with aclosing(response.aiter_raw()) as chunks:  # type: ignore[type-var]
        async for chunk in chunks:
            received += len(chunk)
            body += unpacker.decompress(chunk, LARGEST_DOCUMENT + 1 - len(body)) if packed else chunk
            if max(len(body), received) > LARGEST_DOCUMENT:
                raise ValueError(f"the answer is over {LARGEST_DOCUMENT >> 20} MB; ask for a shorter span")
    if packed and not unpacker.eof:
        raise ValueError("the answer was cut short")
    return bytes(body)
