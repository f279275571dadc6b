"""The daemon as a process: signals in, and its state out to systemd (sd_notify(3))."""

from __future__ import annotations

import asyncio
import gc
import logging
import os
import signal
import socket
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

from gnssd.config import Config
from gnssd.config.cluster_settings import NodeChoice, as_node
from gnssd.config.plan import warnings
from gnssd.config.settings import load_config
from gnssd.core.errors import GnssdError
from gnssd.runtime.journal import DAEMON
from gnssd.runtime.supervisor import supervised
from gnssd.service.changes import Changes, opened_mountpoints
from gnssd.service.daemon import Daemon

log = logging.getLogger(__name__)

_REPORT_S = 1.0


def event_for(*signals: signal.Signals) -> asyncio.Event:
    event = asyncio.Event()
    for number in signals:
        asyncio.get_running_loop().add_signal_handler(number, event.set)
    return event


def stop_event() -> asyncio.Event:
    """An event that SIGTERM or Ctrl-C sets."""
    return event_for(signal.SIGTERM, signal.SIGINT)


async def serve(path: Path, choice: NodeChoice | None = None) -> None:
    stop, hang_up = stop_event(), event_for(signal.SIGHUP)
    load = partial(_load, path, choice or NodeChoice())
    config = await asyncio.to_thread(load)
    for warning in warnings(config):
        log.warning("%s", warning)
    daemon = await asyncio.to_thread(Daemon, config)
    # A full collection would otherwise walk all the libraries, and hold up every rover for 70 ms.
    gc.freeze()
    # A thread that has read or written waits this long for its turn, while another computes.
    sys.setswitchinterval(0.001)
    async with daemon.running():
        work = f"node {config.cluster.node}" if daemon.node else f"{len(config.stations)} station(s)"
        log.info("running %s, writing to %s", work, config.output.directory)
        notify("READY=1")
        reporting = asyncio.create_task(
            supervised(daemon.engine.journal, DAEMON, "reporting to systemd", partial(_report, daemon))
        )
        while True:
            await _either(stop, hang_up)
            if stop.is_set():
                break
            hang_up.clear()
            await _reload(daemon, path, load)
        reporting.cancel()
        notify("STOPPING=1")
    log.info("stopped, with all files closed")


def _load(path: Path, choice: NodeChoice) -> Config:
    return as_node(load_config(path, live=True), choice)


async def _either(*events: asyncio.Event) -> None:
    waits = [asyncio.create_task(event.wait()) for event in events]
    await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
    for wait in waits:
        wait.cancel()


async def _report(daemon: Daemon) -> None:
    watched = has_watchdog()
    while True:
        if daemon.is_working():
            notify(f"STATUS={daemon.describe()}", *["WATCHDOG=1"] * watched)
        await asyncio.sleep(_REPORT_S)


async def _reload(daemon: Daemon, path: Path, load: Callable[[], Config]) -> None:
    notify("RELOADING=1")
    journal = daemon.engine.journal
    try:
        result = await _apply_file(daemon, path, load)
    except Exception as error:
        result, is_bug = "failed", not isinstance(error, GnssdError)
        log.error("the reload of %s has failed: %s", path, error, exc_info=is_bug)
        text = "a reload has failed, and may be half done: see the log, and reload again"
        journal.judge(DAEMON, "reload_failed", text)
    if result == "applied":
        journal.judge(DAEMON, "reload_failed", "")
    daemon.reloads[result] += 1
    notify("READY=1")


async def _apply_file(daemon: Daemon, path: Path, load: Callable[[], Config]) -> str:
    old = daemon.config
    try:
        config = await asyncio.to_thread(load)
        changes = await asyncio.to_thread(Changes.between, old, daemon.sources, config)
    except GnssdError as error:
        log.error("the new configuration is refused, and the old one stays")
        for line in str(error).splitlines():
            log.error("%s", line)
        return "refused"
    if opened := opened_mountpoints(old, changes.config):
        cause = "" if changes.config.caster.users else ", since there are no users any more"
        log.warning("caster: anybody may now read %s without a login%s", ", ".join(opened), cause)
    await daemon.apply(changes)
    log.info("reloaded %s: %s", path, changes)
    for warning in warnings(changes.config):
        log.warning("%s", warning)
    if changes.waiting_keys:
        log.warning("a restart is needed for: %s", ", ".join(changes.waiting_keys))
    return "applied"


def notify(*assignments: str) -> None:
    """Sends state to systemd. Does nothing outside systemd, and never blocks."""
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
