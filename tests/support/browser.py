"""Headless Chromium, driven over its DevTools protocol on loopback."""

import asyncio
import os
import re
import signal
from contextlib import asynccontextmanager, suppress
from itertools import count

import aiohttp

_OPTIONS = (
    *("--headless", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--no-first-run"),
    *("--disable-background-networking", "--disable-component-update", "--no-proxy-server"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--remote-debugging-port=0",
)


class Tab:
    def __init__(self, socket):
        self._socket, self._numbers, self._events = socket, count(1), []

    async def call(self, method, **params):
        number = next(self._numbers)
        await self._socket.send_json({"id": number, "method": method, "params": params})
        while (message := await self._socket.receive_json()).get("id") != number:
            self._events.append(message)
        assert "error" not in message, message
        return message["result"]

    async def value(self, expression):
        answer = await self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    async def until(self, expression):
        for _ in range(600):
            if await self.value(f"Boolean({expression})"):
                return
            await asyncio.sleep(0.1)
        raise AssertionError(f"gave up waiting for {expression}: {self.complaints}")

    async def resize(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        await self.call("Emulation.setDeviceMetricsOverride", **size)

    @property
    def complaints(self):
        """Exceptions, failed loads, and what the security policy has refused."""
        return self._seen("Runtime.exceptionThrown", "Runtime.consoleAPICalled", "Log.entryAdded")

    @property
    def requests(self):
        return [each["request"]["url"] for each in self._seen("Network.requestWillBeSent")]

    def _seen(self, *methods):
        return [event["params"] for event in self._events if event.get("method") in methods]


@asynccontextmanager
async def browser(chromium, profile):
    process = await asyncio.create_subprocess_exec(
        *(chromium, *_OPTIONS, f"--user-data-dir={profile}", "about:blank"),
        stderr=asyncio.subprocess.PIPE,
        start_new_session=True,
    )
    try:
        async with asyncio.timeout(180), aiohttp.ClientSession() as session:
            while not (found := re.search(rb"ws://([\d.:]+)/", line := await process.stderr.readline())):
                assert line, "Chromium did not start"
            target = await (await session.put(f"http://{found[1].decode()}/json/new")).json()
            async with session.ws_connect(target["webSocketDebuggerUrl"], max_msg_size=0) as socket:
                tab = Tab(socket)
                for domain in "Runtime", "Log", "Network":
                    await tab.call(f"{domain}.enable")
                yield tab
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        await process.wait()
