"""The caster's TLS certificate, which is renewed while the daemon runs."""

from __future__ import annotations

import asyncio.sslproto
import ssl
from pathlib import Path

from gnssd.core.errors import ConfigError

# asyncio would set aside 256 KiB for each connection, though a TLS record has at most 16.
asyncio.sslproto.SSLProtocol.max_size = 1 << 15


class Certificate:
    """A TLS certificate and its key. Making or refreshing one reads files: do that off the event loop."""

    def __init__(self, certificate_file: Path, key_file: Path | None) -> None:
        self._files = certificate_file, key_file or certificate_file
        self._content = self._read()
        self._context = self._load()

    def context(self) -> ssl.SSLContext:
        return self._context

    def refresh(self) -> bool:
        """Loads a new certificate, if there is one. After a ConfigError the old one stays in use."""
        if (content := self._read()) == self._content:
            return False
        self._context, self._content = self._load(), content
        return True

    def _read(self) -> list[bytes]:
        try:
            return [path.read_bytes() for path in self._files]
        except OSError as error:
            raise ConfigError(f"{error.filename}: cannot be read: {error.strerror}") from None

    def _load(self) -> ssl.SSLContext:
        certificate_file, key_file = self._files

        def no_prompt() -> str:
            raise ConfigError(f"{key_file}: the key has a passphrase: remove it with `openssl pkey`")

        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            context.load_cert_chain(certificate_file, key_file, no_prompt)
        except OSError as error:
            if getattr(error, "reason", None) == "KEY_VALUES_MISMATCH":
                raise ConfigError(f"{key_file}: the key does not belong to {certificate_file}") from None
            wanted = f"{certificate_file} must hold a certificate, and {key_file} its key"
            raise ConfigError(f"{wanted}, as PEM in plain ASCII text") from None
        return context
