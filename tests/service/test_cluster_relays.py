"""When a worker may relay its stations' bytes to the other nodes."""

from types import SimpleNamespace

import pytest

from gnssd.config import Config
from gnssd.service.cluster import relays


@pytest.fixture
def worker(monkeypatch):
    """Runs BKOK under a lease of 8 s. `relayed` says whether a read at this time would go out."""
    own = SimpleNamespace(now_s=0)
    monkeypatch.setattr(relays, "host", SimpleNamespace(monotonic=lambda: own.now_s))
    engine = SimpleNamespace(
        stations={"BKOK": None}, config=Config.model_validate({"stations": {"BKOK": {}}})
    )
    context = SimpleNamespace(name="w1", engine=engine, config=SimpleNamespace(lease_s=8))
    ownership = SimpleNamespace(leases=SimpleNamespace(owner={"station.BKOK": "w1"}.get))
    giver = relays.Relays(context, SimpleNamespace(), SimpleNamespace(), None, ownership)

    def relayed(now_s):
        own.now_s, before = now_s, giver._outgoing.qsize()
        giver._queue("BKOK", b"an epoch")
        queued = giver._outgoing.qsize() > before
        assert giver.pushes("BKOK") == queued
        giver._review_claims()
        return queued

    own.relayed, own.leases = relayed, ownership.leases
    return own


def test_what_waited_through_a_pause_as_long_as_the_lease_is_not_relayed(worker):
    assert [worker.relayed(now_s) for now_s in (0, 4, 30, 31, 33)] == [True, True, False, False, True]


def test_a_station_that_another_node_has_claimed_is_not_relayed(worker):
    worker.leases.owner = {"station.BKOK": "w2"}.get
    assert [worker.relayed(now_s) for now_s in (0, 1)] == [True, False]
