"""A correction that a live rover fetches over HTTP, again and again."""

from __future__ import annotations

import ssl
from urllib.parse import urlsplit

import aiohttp

from gnssd.core.errors import ConfigError, GnssdError

_TIMEOUT_S = 25.0
_LARGEST_BYTES = 64 << 20


class Page:
    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url.strip())
            # A login or a query may be secret.
            self.name = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"
        except ValueError:
            raise ConfigError("an address among the inputs is not a usable http:// or https:// URL") from None
        self._url, self._content = url.strip(), b""

    async def news(self, tls: ssl.SSLContext) -> bytes:
        """The content, if it has changed."""
        content, timeout = bytearray(), aiohttp.ClientTimeout(_TIMEOUT_S)
        try:
            async with (
                aiohttp.ClientSession(timeout=timeout) as session,
                session.get(self._url, ssl=tls) as reply,
            ):
                if reply.status != 200:
                    raise GnssdError(f"{self.name}: the server answers {reply.status}")
                async for chunk in reply.content.iter_any():
                    content += chunk
                    if len(content) > _LARGEST_BYTES:
                        raise GnssdError(f"{self.name}: it is larger than {_LARGEST_BYTES >> 20} MiB")
        except (aiohttp.ClientError, TimeoutError) as error:
            cause = error.strerror if isinstance(error, OSError) else None
            raise GnssdError(f"{self.name}: cannot be fetched: {cause or type(error).__name__}") from None
        before, self._content = self._content, bytes(content)
        return b"" if before == self._content else self._content
