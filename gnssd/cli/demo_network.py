"""The real daemon, fed over loopback NTRIP by the simulator."""

from __future__ import annotations

import asyncio
import socket
from collections.abc import Callable
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path

from gnssd.config import Config
from gnssd.config.root import HttpConfig
from gnssd.core.address import NTRIP_PORT
from gnssd.core.time import HOUR_S, GpsTime
from gnssd.service.daemon import Daemon
from gnssd.service.lifecycle import stop_event
from gnssd.simulate.network import Network, Step
from gnssd.simulate.sites import THAILAND
from gnssd.tools.simulation import SimulatedCaster, epoch_times, host_now

_HOST = "127.0.0.1"
_WARM_UP_S = 2 * HOUR_S
_WARM_UP_INTERVAL_S = 30
_REFRESH_S = 0.5
_NEIGHBOURS = "BKOK", "PTUM"  # on one maser


@dataclass(slots=True)
class Demo:
    directory: Path
    daemon: Daemon
    warm_up: float = 0.0  # the share that is done
    steps: list[Step] = field(default_factory=list)  # the last few, for their truth

    @property
    def page_url(self) -> str:
        return f"http://{_HOST}:{self.daemon.http_port}/"

    @property
    def metrics_url(self) -> str:
        return f"{self.page_url}metrics"

    @property
    def caster_url(self) -> str:
        return f"ntrip://{_HOST}:{self.daemon.casting.ports['ntrip']}/" if self.daemon.casting else ""


async def run_demo(directory: Path, duration_s: float | None, show: Callable[[Demo], None]) -> Demo:
    """Plays the last two hours as fast as the daemon takes them, and then goes on in real time."""
    stop, start = stop_event(), (host_now() - _WARM_UP_S).floor(_WARM_UP_INTERVAL_S)
    if duration_s is not None:
        asyncio.get_running_loop().call_later(duration_s, stop.set)
    async with AsyncExitStack() as stack:
        caster = SimulatedCaster(Network(THAILAND, start, seed=0))
        port = await caster.start(_HOST, 0)
        stack.push_async_callback(caster.close)
        demo = Demo(directory, await asyncio.to_thread(Daemon, _config(directory, port)))
        await stack.enter_async_context(demo.daemon.running())
        playing = asyncio.create_task(_play(caster, demo, start))
        stack.callback(playing.cancel)
        while not stop.is_set():
            if playing.done():
                playing.result()
            show(demo)
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), _REFRESH_S)
    return demo


async def _play(caster: SimulatedCaster, demo: Demo, start: GpsTime) -> None:
    await caster.wait_for_clients()
    statuses = [station.status for station in demo.daemon.engine.stations.values()]
    time, sent = start, 0
    while (now := host_now()) > time + _WARM_UP_INTERVAL_S:
        demo.steps = [*demo.steps[-3:], await caster.publish(time)]
        time, sent, demo.warm_up = time + _WARM_UP_INTERVAL_S, sent + 1, (time - start) / (now - start)
        while min(status.epochs for status in statuses) < sent - 2:  # noqa: ASYNC110
            await asyncio.sleep(0.005)
    demo.warm_up = 1.0
    for second in epoch_times(time, 1):
        await asyncio.sleep(second - host_now())
        demo.steps = [*demo.steps[-3:], await caster.publish(second)]


def _config(directory: Path, caster_port: int) -> Config:
    stations = {
        site.name: {
            "source": f"ntrip://{_HOST}:{caster_port}/{site.name}",
            "country": "THA",
            "agency": "SIMULATED",
        }
        for site in THAILAND
    }
    return Config.model_validate(
        {
            "output": {"directory": directory},
            "http": {"listen": f"{_HOST}:{_port(HttpConfig().listen[1])}"},
            "caster": {"listen": f"{_HOST}:{_port(NTRIP_PORT)}", "network": "SIMULATED"},
            "stations": stations,
            "links": [_NEIGHBOURS],
            "baselines": [_NEIGHBOURS],
        }
    )


def _port(usual: int) -> int:
    """The usual one, or any if a daemon has it."""
    try:
        socket.create_server((_HOST, usual)).close()
    except OSError:
        return 0
    return usual
