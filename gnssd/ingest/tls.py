"""Whom a TLS client trusts."""

from __future__ import annotations

import ssl
from pathlib import Path


def client_context(ca_file: Path | None) -> ssl.SSLContext:
    """Trusts the authorities in `ca_file` alone, or else the system's. Blocks."""
    context = ssl.create_default_context(cafile=ca_file)
    if ca_file:
        # Python 3.13 demands extensions, such as key usage, that `openssl req -x509` does not write.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context
