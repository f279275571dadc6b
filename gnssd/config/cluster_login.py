"""Reads a node's NATS login and TLS certificates. All of it blocks."""

from __future__ import annotations

import re
import ssl
from dataclasses import dataclass, field
from importlib.util import find_spec

from gnssd.config.cluster import ClusterConfig
from gnssd.config.secrets import UnusableKeyError, secret_of, secret_text
from gnssd.core.errors import ConfigError
from gnssd.ingest.link import client_context, describe

_CREDS = re.compile(
    r"BEGIN NATS USER JWT-*\n[\w.=-]+\n.*BEGIN USER NKEY SEED-*\nSU[A-Z2-7]{56}\n", re.DOTALL | re.ASCII
)


@dataclass(frozen=True, slots=True)
class Login:
    password: str | None = field(repr=False)
    token: str | None = field(repr=False)
    creds: str | None = field(repr=False)
    tls: ssl.SSLContext | None


def check_libraries() -> None:
    if not (find_spec("nats") and find_spec("nkeys")):
        raise ConfigError("cluster: needs nats-py and nkeys: pip install 'gnssd[cluster]'")


def read_login(config: ClusterConfig) -> Login:
    """Reads the login, or raises UnusableKeyError. Call it for each connection: files get renewed."""
    creds = None
    if path := config.creds_file:
        creds = "".join(f"{line.strip()}\n" for line in secret_text(path, "creds_file").splitlines())
        # The library would search a file without these marks for ever.
        if not _CREDS.search(creds):
            raise UnusableKeyError("creds_file", f"{path}: must hold a user's JWT and NKEY seed")
    return Login(secret_of(config, "password"), secret_of(config, "token"), creds, _tls(config))


def _tls(config: ClusterConfig) -> ssl.SSLContext | None:
    if not (
        config.ca_file or config.certificate_file or any(url.startswith("tls") for url in config.servers)
    ):
        return None
    key = "ca_file"
    try:
        context = client_context(config.ca_file)
        if config.certificate_file:
            key = "certificate_file"
            # Without a password, an encrypted key would be asked for on the terminal.
            context.load_cert_chain(config.certificate_file, config.key_file, password="")
    except OSError as error:
        what = "the certificates" if key == "ca_file" else "it with its unencrypted key"
        raise UnusableKeyError(key, f"cannot read {what}: {describe(error)}") from None
    return context
