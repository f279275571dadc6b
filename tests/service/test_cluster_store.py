"""The broker's store, on a real nats-server."""

import asyncio
from contextlib import suppress

import nats
import pytest

from tests.support.cluster import NatsServer, Nodes, until

MIB = 2**20


@pytest.mark.parametrize(("before", "limit"), [(None, 2 * MIB), (-1, 2 * MIB), (3 * MIB, 3 * MIB)])
def test_samples_cannot_fill_the_store_and_so_stop_the_leases(program, tmp_path, before, limit):
    """The stream is new, or has no limit and has filled the store, or has an operator's limit."""

    async def fill(js):
        for _ in range(30):
            await js.publish("gnssd.gnssd.in.other", bytes(200_000))

    async def check(url):
        client = await nats.connect(url)
        js = client.jetstream()
        if before:
            await js.add_stream(name="gnssd_gnssd_in", subjects=["gnssd.gnssd.in.>"], max_bytes=before)
            with suppress(nats.js.errors.APIError):
                await fill(js)
        async with Nodes(
            tmp_path / "out", cluster={"servers": url, "role": "network"}, output={"folders": []}
        ) as nodes:
            await nodes.start("centre")
            await until(lambda: nodes["centre"].node.ownership.leases, timeout_s=20)
            stream = await js.stream_info("gnssd_gnssd_in")
            assert (stream.config.max_bytes, stream.state.messages > 0) == (limit, bool(before))
            await fill(js)
            assert await (await js.key_value("gnssd_gnssd_work")).put("other", b"{}")
        await client.close()

    with NatsServer(program("nats-server"), tmp_path / "nats", limits=f"max_file_store: {5 * MIB}") as broker:
        asyncio.run(check(broker.url))
