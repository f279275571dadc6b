"""Requests and positions as small clients send them."""

import pytest

from gnssd.caster import sessions
from tests.support.caster_rig import (
    ICY,
    access,
    casting,
    gga_at,
    nothing_blocks_or_fails_unseen,  # noqa: F401
    request,
    user,
)
from tests.support.casters import until

GGA = gga_at(13.7, 100.5)
HEAD = request("CUUT")[:-2]


@pytest.mark.parametrize(
    "sent",
    [
        HEAD + b"Ntrip-GGA: " + GGA + b"\r\n",
        HEAD + b"X-Position: " + GGA + b"\r\n",
        HEAD + GGA + b"Accept: */*\r\n\r\n",
        HEAD + GGA,
        request("CUUT") + GGA[:-2],
        request("CUUT") + GGA[:-5],
    ],
    ids=range(6),
)
async def test_the_position_is_found_in_and_after_the_request(sent, monkeypatch):
    monkeypatch.setattr(sessions, "_PAUSE_S", 0.01)
    async with casting() as rig:
        await rig.join(sent)
        await until(lambda: rig.rovers()[0].fix)
        assert rig.rovers()[0].fix.place.height_m == 20


async def test_a_client_that_closes_its_half_gets_the_stream_until_it_leaves():
    async with casting(half_closed_s=60) as rig:
        reader = await rig.join(request("CUUT"))
        rig.writers[0].write_eof()
        await until(lambda: all(session.may_have_left for session in rig._sessions))
        rig.mount.publish(b"data")
        assert await reader.readexactly(len(ICY) + 4) == ICY + b"data"
        rig.hang_up()
        await until(lambda: rig.mount.publish(b"more") or not rig.rovers())


async def test_a_closed_connection_does_not_use_up_its_users_limit():
    async with casting(access(user("me", "pw", read=("*",), connections=1)), half_closed_s=60) as rig:
        await rig.join(request("CUUT", "me:pw"))
        rig.writers[0].write_eof()
        await until(lambda: all(session.may_have_left for session in rig._sessions))
        assert [await rig.status(request("CUUT", "me:pw")) for _ in range(2)] == [200, 429]
