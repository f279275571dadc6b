"""What replay and inspect say of files that they cannot use."""

import hatanaka
import pytest

from gnssd.core.errors import FormatError
from gnssd.ingest.files import identify, read_lines
from gnssd.tools.inspection.capabilities import capabilities, remarks
from gnssd.tools.inspection.findings import Findings, Tracking
from gnssd.tools.inspection.sampling import inspect_file
from tests.support import ubx
from tests.support.rinex_text import as_bytes, header, navigation_file, observation_file
from tests.support.rover import gnssd

STATION_CLOCK = [*header(3.0, "CLOCK DATA"), "AR TEST 2021 03 04 00 00  0.000000  1    1.000000000000E-07"]
POSITION = "  6378137.0000        0.0000        0.0000" + " " * 18 + "APPROX POSITION XYZ"


@pytest.fixture
def save(tmp_path):
    def save(name, content):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else as_bytes(content))
        return tmp_path / name

    return save


def test_files_of_no_use_do_not_stop_a_replay(save, tmp_path):
    unused = {"m": header(3.05, "METEOROLOGICAL DATA"), "t": ["%=TRO 2.00"], "c": STATION_CLOCK}
    paths = [save(name, lines) for name, lines in unused.items()]
    out = gnssd(
        "replay", save("o", observation_file()), *paths, "--only", "rinex", "--out", tmp_path / "out"
    ).out
    assert "3 epochs" in out
    assert all(f"{path}: skipped" in out for path in paths)


def test_ephemerides_of_another_date_are_not_asked_for_again(save, tmp_path):
    first, *rest = (line.replace("2021 03 04", "2001 07 19") for line in observation_file())
    files = save("o", [first, POSITION, *rest]), save("n", navigation_file())
    out = gnssd("replay", *files, "--out", tmp_path / "out").out
    assert all(words in out for words in ("from 2001-07-19", "from 2021-03-04", "1024 weeks"))
    assert "add a navigation file" not in out


def test_a_capture_without_observations_is_told_what_to_enable(save, tmp_path, caplog):
    result = gnssd("replay", save("u", ubx.frame(b"\x01\x35", bytes(8)) * 3), "--out", tmp_path / "out")
    assert "enable RXM-RAWX" in result.err + caplog.text


def test_a_stations_clock_file_is_for_analysis(save):
    [capability] = capabilities(inspect_file(save("c", STATION_CLOCK)))
    assert ("gnssd stability" in capability.product, capability.missing) == (True, None)


@pytest.mark.parametrize(("undated", "cause"), [(True, "give replay --start"), (False, "are refused")])
def test_messages_that_are_sent_are_not_asked_for(undated, cause):
    findings = Findings("", "", formats=["RTCM 3"], epochs=5, undated=undated, systems={"GPS": Tracking(8)})
    findings.messages = {"1019": 20, "1077": 5}
    advice = " ".join([*(each.missing or "" for each in capabilities(findings)), *remarks(findings)])
    assert cause in advice
    assert "enable 1019" not in advice
    assert "or ephemerides" not in advice


def test_a_later_compact_rinex_is_named(save):
    path = save("x", b"9.9" + hatanaka.rnx2crx(as_bytes(observation_file()))[3:])
    with pytest.raises(FormatError, match=r"x:1: Compact RINEX version 9\.9"):
        list(read_lines(path))


def test_an_unpublished_format_is_named_by_its_file_name(save):
    with pytest.raises(FormatError, match="Trimble"):
        identify(save("base.T01", bytes(range(256))))
