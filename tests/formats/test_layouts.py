"""What is kept from one epoch to the next must not outlive the layout that it was made for."""

import numpy as np
import pytest

from gnssd.core.epoch import LLI_LOST_LOCK
from gnssd.core.signals import GlonassChannels
from gnssd.formats.rinex.write_observations import ObservationTypes, format_epoch
from tests.support import rtcm, ubx
from tests.support.archives import epoch_at
from tests.support.rtcm import NOON, epochs, msm

ONE, TWO = ((5, 2),), ((5, 2), (7, 2))


def rtcm_epochs(*layouts):
    return epochs(rtcm.decode(b"".join(msm(1077, NOON + n, cells) for n, cells in enumerate(layouts))))


def ubx_epochs(*layouts):
    rows = ([ubx.row(sv=sat) for sat, _ in cells] for cells in layouts)
    return epochs(ubx.decode(*(ubx.rawx(ubx.NOW + n, *row) for n, row in enumerate(rows))))


@pytest.mark.parametrize("decode", [rtcm_epochs, ubx_epochs])
def test_epochs_with_the_same_rows_share_read_only_arrays(decode):
    first, second, third, fourth = decode(ONE, ONE, TWO, TWO)
    assert (second.sat.tolist(), third.sat.tolist()) == ([5], [5, 7])
    for earlier, later in (first, second), (third, fourth):
        assert later.sat is earlier.sat
        assert later.signal is earlier.signal
        assert not later.sat.flags.writeable
        assert not later.signal.flags.writeable


def test_a_channel_from_another_stream_reaches_an_unchanged_layout():
    channels = GlonassChannels()
    decoder = rtcm.decoder(NOON, channels)
    (before,) = epochs(decoder.feed(msm(1084, NOON)) + decoder.flush())
    channels.set(105, 2)
    (after,) = epochs(decoder.feed(msm(1084, NOON + 1)) + decoder.flush())
    assert np.isnan(before.frequency_hz).all()
    assert after.frequency_hz.tolist() == [1602e6 + 2 * 562_500]


def test_a_lock_time_is_remembered_across_many_layouts():
    others = (msm(1077, NOON + n, ((10 + n, 2),)) for n in range(1, 20))
    data = msm(1077, NOON, lock=700) + b"".join(others) + msm(1077, NOON + 20, lock=600)
    assert epochs(rtcm.decode(data))[-1].lli.tolist() == [LLI_LOST_LOCK]


def test_a_record_does_not_depend_on_the_one_before():
    cells = "G05 1C", "G07 1C"
    series = [
        epoch_at(0, cells),
        epoch_at(1, cells, code_m=[np.nan, 2e7]),
        epoch_at(2, cells, code_m=[2e7, np.nan]),
        epoch_at(3, ("G05 1C", "G08 1C"), code_m=[2e7, np.nan]),
        epoch_at(4, ("G05 1C", "G08 2W"), code_m=[2e7, np.nan]),
    ]
    types = ObservationTypes({})
    for epoch in series + series:
        afresh, _ = format_epoch(epoch, ObservationTypes(types.names))
        record, types = format_epoch(epoch, types)
        assert record == afresh
