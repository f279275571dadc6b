import pytest

from gnssd.config.products import ProductsConfig
from gnssd.config.tables import ChannelFile, LeapFile, apply_configured_tables
from gnssd.core.errors import FormatError
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import GlonassChannels, parse_sat
from gnssd.core.time import GpsTime
from gnssd.pipeline.products import Products

KNOWN = "#@ 3991593600\n2272060800 10 # 1 Jan 1972\n3692217600 37 # 1 Jan 2017\n"
INVENTED = "4102444800 38 # 1 Jan 2030\n"


def test_a_leap_second_added_to_the_file_is_taken_up_and_survives_a_bad_edit(tmp_path):
    path, leaps = tmp_path / "leap-seconds.list", LeapSeconds()
    file, found = LeapFile(path, leaps), []
    for text in KNOWN, KNOWN + INVENTED, "<html>":
        path.write_text(text)
        kinds = [notice.kind for notices in file.read_changes() for notice in notices]
        found.append((leaps.gps_minus_utc(GpsTime.from_calendar(2030, 1, 2)), kinds))
    assert found == [(18, []), (19, []), (19, ["bad_leap_file"])]
    assert leaps.gps_minus_utc(GpsTime.from_calendar(2029, 12, 31)) == 18


@pytest.mark.parametrize(
    ("text", "cause"), [(KNOWN + "2030-01-01 38\n", "list:4"), ("#\n", "no leap second")]
)
def test_a_bad_leap_file_is_refused_at_the_start(tmp_path, text, cause):
    (path := tmp_path / "leap-seconds.list").write_text(text)
    with pytest.raises(FormatError, match=cause):
        apply_configured_tables(ProductsConfig(leap_seconds_file=path), Products())


def test_saved_channels_fill_in_but_do_not_overrule(tmp_path):
    old, new, first, second = GlonassChannels(), GlonassChannels(), parse_sat("R01"), parse_sat("R02")
    old.set(first, 1)
    old.set(second, -4)
    ChannelFile(tmp_path, old).save()
    new.set(first, 5)
    assert ChannelFile(tmp_path, new).load() == []
    assert new.known() == {first: 5, second: -4}


@pytest.mark.parametrize("text", ["", "[]", '{"version": 2}', '{"version": 1, "channels": {"?": 1}}'])
def test_damaged_channels_give_a_notice(tmp_path, text):
    (tmp_path / "glonass-channels.json").write_text(text)
    assert [notice.kind for notice in ChannelFile(tmp_path, GlonassChannels()).load()] == ["bad_state"]
