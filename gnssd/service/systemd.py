"""What systemd hands to a service, and what it wants to hear: see sd_notify(3) and systemd.exec(5)."""

from __future__ import annotations

import os
import socket
import sys
from contextlib import suppress


def notify(*assignments: str) -> None:
    """Does nothing outside systemd, and never blocks."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
            link.setblocking(False)
            link.sendto(
                "\n".join(assignments).encode(errors="replace"),
                "\0" + address[1:] if address.startswith("@") else address,
            )


def has_watchdog() -> bool:
    own = str(os.getpid())
    return "WATCHDOG_USEC" in os.environ and os.environ.get("WATCHDOG_PID", own) == own


def logs_to_journal() -> bool:
    with suppress(OSError, ValueError):
        status = os.fstat(sys.stderr.fileno())
        return os.environ.get("JOURNAL_STREAM") == f"{status.st_dev}:{status.st_ino}"
    return False
