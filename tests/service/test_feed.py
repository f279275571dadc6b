import asyncio

import pytest

from gnssd.core.address import Upload
from gnssd.ingest.source import SourceSettings
from gnssd.runtime.workers import Worker
from gnssd.service.feed import Feed
from tests.engine.test_output_folder import started
from tests.formats.test_foreign import trimble
from tests.support.simulated import simulated


@pytest.mark.parametrize("foreign", [True, False])
def test_a_live_stream_in_a_format_that_is_not_read_is_named_once(tmp_path, caplog, foreign):
    engine = started(tmp_path, {"BKOK": {}})
    feed = Feed("BKOK", SourceSettings(Upload()), engine, Worker())
    data = trimble(0x57) * 2000 if foreign else simulated().capture("BKOK")
    for at in range(0, len(data), 5000):
        asyncio.run(feed._on_data(data[at : at + 5000]))
    engine.close()
    assert engine.journal.counts().get(("BKOK", "foreign_format"), 0) == foreign
    assert ("RT17" in caplog.text) == foreign
