"""The caster's limits on connections, time and memory, and the error that refuses a request."""

from __future__ import annotations

from dataclasses import dataclass
from http import HTTPStatus


@dataclass(frozen=True, slots=True, kw_only=True)
class Limits:
    connections: int = 4096
    connections_per_address: int = 512
    request_s: float = 10.0  # for the TLS handshake, again for the request, and again for the login's turn
    failed_logins: int = 10
    lockout_s: float = 300.0
    position_s: float = 60.0  # for a first GGA, where the stream depends on it
    stall_s: float = 30.0  # for which a peer may take nothing of what is sent
    half_closed_s: float = 5.0  # for something to send to a client that has closed its half, or has left
    backlog_bytes: int = 1 << 18  # unsent to one client


class RefusalError(Exception):
    """A refused request. `kind` is for the metrics, and `reason` for the peer."""

    def __init__(self, kind: str, status: HTTPStatus, reason: str) -> None:
        super().__init__(reason)
        self.kind, self.status, self.reason = kind, status, reason
