"""The rules of a replay, on simulated data."""

import gzip
import socket

import numpy as np
import pytest

from gnssd.core.errors import ConfigError, FormatError
from gnssd.core.time import HOUR_S, WEEK_S
from gnssd.formats.rtcm.framer import Framer, message_number
from gnssd.simulate.streams import RtcmStreams
from tests.support import rinex_text
from tests.support.product_text import sp3
from tests.support.replay import replay
from tests.support.rtcm import framed
from tests.support.simulated import AFTERNOON, SITES, simulated

EPHEMERIDES = {1019, 1020, 1042, 1044, 1045, 1046}
DATED = {1013, *EPHEMERIDES}
RUN = {"names": ("BKOK", "NKAI"), "duration_s": 300}
CGGTTS = b"CGGTTS     GENERIC DATA FORMAT VERSION = 2E\n"


def messages(capture, keep):
    return b"".join(framed(payload) for payload in Framer().feed(capture) if keep(message_number(payload)))


def undated(capture):
    return messages(capture, lambda number: number not in DATED)


def contents(folder, pattern="*"):
    """By relative path, without the lines that tell when a file was made."""
    return {
        str(path.relative_to(folder)): [
            line for line in path.read_text("latin-1").splitlines() if "PGM /" not in line
        ]
        for path in folder.rglob(pattern)
        if path.is_file()
    }


def epoch_lines(folder):
    files = sorted(contents(folder, "*_01H_*MO.rnx").items())
    return [line for _, lines in files for line in lines if line.startswith("> 2")]


def kinds(engine):
    return {kind for _, kind in engine.journal.counts()}


@pytest.fixture
def save(tmp_path):
    def save(name, content):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return save


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def capture():
    return simulated(**RUN).capture("BKOK")


@pytest.mark.slow
def test_a_capture_gives_every_folder_uncompressed_and_opens_no_port(save, out, monkeypatch):
    run = simulated(duration_s=2400, interval_s=30, start=AFTERNOON - 600)
    monkeypatch.delattr(socket, "socket")
    config = "stations: {BKOK: {source: 'tcp://receiver.example:1'}}\noutput: {compress: true}"
    replay(out, save("BKOK.rtcm3", run.capture("BKOK")), config=config)
    files = contents(out)
    folders = {"rinex", "clock", "cggtts", "tec", "roti", "ionex", "bias", "klobuchar", "quality"}
    folders |= {"corrections"}
    assert {name.split("/")[0] for name in files} == folders
    assert not [name for name in files if name.endswith(".gz")]
    assert len(epoch_lines(out)) == 80


@pytest.mark.slow
def test_files_are_told_by_content_and_their_order_does_not_matter(save, tmp_path, capture):
    files = [
        save("BKOK.txt", undated(capture)),
        save("NKAI.rnx", gzip.compress(undated(simulated(**RUN).capture("NKAI")))),
        save("orbits.obs", messages(capture, EPHEMERIDES.__contains__)),
    ]
    engine = replay(tmp_path / "a", *files, only="rinex,clock,tec")
    replay(tmp_path / "b", *reversed(files), only="rinex,clock,tec")
    assert {name: s.status.clock_values for name, s in engine.stations.items()} == {"BKOK": 10, "NKAI": 10}
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


def test_our_own_rinex_files_give_the_clock_of_the_capture(save, tmp_path, capture):
    first = replay(tmp_path / "a", save("BKOK.rtcm3", capture), only="rinex,clock")
    second = replay(tmp_path / "b", *(tmp_path / "a").rglob("*.rnx"), only="clock")
    clocks_s = [engine.stations["BKOK"].status.main_clock.offset_s for engine in (first, second)]
    assert clocks_s[1] == pytest.approx(clocks_s[0], abs=1e-10)
    assert clocks_s[1] == pytest.approx(simulated(**RUN).truths("BKOK")[-1].clock_s, abs=5e-8)


@pytest.mark.parametrize(
    ("prefix", "file", "marker", "name"),
    [
        ("roof=", "a.rnx", "esbc00dnk", "roof"),
        ("", "a.rnx", "esbc00dnk", "ESBC"),
        ("", "my site.rnx.gz", "", "my_site"),
        ("", "day=80/a=b.rnx", "", "a_b"),
        ("", "a.rnx", "../x", "X"),
    ],
)
def test_a_station_is_its_name_else_its_marker_else_its_stem(save, out, prefix, file, marker, name):
    path = save(file, rinex_text.as_bytes(rinex_text.observation_file(marker=marker)))
    replay(out, f"{prefix}{path}", only="rinex")
    assert [folder.name for folder in (out / "rinex").iterdir()] == [name]


def test_the_configuration_reaches_a_station_that_only_the_files_bring(save, out, capture):
    engine = replay(out, save("bkok.bin", capture), config="stations: {BKOK: {country: tha}}", only="rinex")
    assert "rinex/BKOK/BKOK00THA_S_20240800600_01H_30S_MO.rnx" in contents(out)
    assert not kinds(engine)


def test_a_configuration_that_fits_no_file_is_pointed_out(save, out, capture, caplog):
    replay(out, save("log.bin", capture), config="stations: {BKOK: {country: THA}}", only="rinex")
    assert "has nothing for log, and no file is of BKOK" in caplog.text


@pytest.mark.parametrize(("end", "begin"), [(5, 5), (7, 3), (10, 4)], ids=["next", "overlap", "inside"])
@pytest.mark.slow
def test_files_of_one_station_join_into_one_series(save, tmp_path, capture, end, begin):
    chunks = [chunk["BKOK"] for chunk in simulated(**RUN).chunks]
    parts = save("z", b"".join(chunks[:end])), save("a", b"".join(chunks[begin:]))
    replay(tmp_path / "whole", save("BKOK", capture), only="rinex")
    engine = replay(tmp_path / "parts", *(f"BKOK={part}" for part in parts), only="rinex")
    assert contents(tmp_path / "parts", "*MO.rnx") == contents(tmp_path / "whole", "*MO.rnx")
    assert engine.journal.counts().get(("BKOK", "duplicate_epoch"), 0) == end - begin


def test_only_writes_no_other_folder(save, out, capture):
    status = replay(out, save("BKOK", capture), only=" Clock/code/").stations["BKOK"].status
    assert {name.rsplit("/", 2)[0] for name in contents(out)} == {"clock/code"}
    assert (status.clock_values, status.tracks) == (10, 0)


@pytest.mark.parametrize("start", ["2024-03-17T07:00:00", "2024-03-20", "2024-03-23T05:00"])
def test_start_within_three_days_dates_a_capture(save, out, capture, start):
    replay(out, save("BKOK", undated(capture)), start=start, only="rinex")
    assert epoch_lines(out)[0].startswith("> 2024 03 20 06 00")


def test_an_undated_capture_asks_for_start_and_writes_nothing(save, out, capture):
    other_day = simulated(duration_s=30, start=AFTERNOON + WEEK_S / 2).capture("BKOK")
    with pytest.raises(ConfigError, match=r"BKOK: nothing .* tells the week .* give --start"):
        replay(out, save("BKOK", undated(capture)), save("other", other_day))
    assert not out.exists()


@pytest.mark.slow
def test_one_dated_file_dates_a_chain_of_others(save, out):
    chunks = [simulated(duration_s=90, start=AFTERNOON + 2 * n * HOUR_S).capture("BKOK") for n in range(5)]
    files = [save(f"{n}", undated(chunk) if n else chunk) for n, chunk in enumerate(chunks)]
    replay(out, *(f"BKOK={file}" for file in files), only="rinex")
    assert [line[:15] for line in epoch_lines(out)[::3]] == [f"> 2024 03 20 {h:02}" for h in range(6, 15, 2)]


def test_glonass_phase_is_there_before_the_stream_tells_the_channels(save, out):
    run = simulated(**RUN)
    streams = RtcmStreams(run.network.sites, level=4)
    stream = b"".join(streams.encode(step)["BKOK"] for step in run.steps)
    late = messages(stream, lambda number: number != 1020) + messages(stream, lambda number: number == 1020)
    epoch = replay(out, save("BKOK", late), only="rinex").stations["BKOK"].status.epoch
    truth = run.epochs("BKOK")[-1]
    assert np.isfinite(epoch.phase_cycles).sum() == np.isfinite(truth.phase_cycles).sum()


def test_ephemerides_alone_give_a_navigation_file(save, out, capture):
    replay(out, save("orbits", messages(capture, EPHEMERIDES.__contains__)))
    ((name, lines),) = contents(out).items()
    assert name.endswith("_MN.rnx")
    assert {line[0] for line in lines if line[4:9] == "2024 "} == set("GRECJ")


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (CGGTTS, "this is a CGGTTS file"),
        (rinex_text.as_bytes(rinex_text.observation_file(epochs=0)), "it holds no observations"),
    ],
    ids=["CGGTTS", "a header alone"],
)
def test_a_file_of_no_use_is_skipped_with_a_warning(save, out, capture, caplog, content, reason):
    replay(out, save("extra", content), save("BKOK", capture), only="rinex")
    assert f"extra: skipped: {reason}" in caplog.text
    assert len(epoch_lines(out)) == 10


def test_products_without_anything_to_replay_are_an_error(save, out):
    with pytest.raises(ConfigError, match="no observations and no ephemerides"):
        replay(out, save("orbits.sp3", "\n".join(sp3(range(2))).encode()))


@pytest.mark.parametrize(("content", "cause"), [(b"", "the file is empty"), (b"hello\n", "unknown kind")])
def test_a_bad_file_stops_the_replay_before_it_writes(save, out, capture, content, cause):
    with pytest.raises(FormatError, match=f"bad: {cause}"):
        replay(out, save("BKOK", capture), save("bad", content))
    assert not out.exists()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_capture_cut_short_gives_its_whole_epochs_and_a_warning(save, out, capture, pack):
    engine = replay(out, save("BKOK", pack(capture)[:-100]), only="rinex")
    assert len(epoch_lines(out)) >= 9
    assert kinds(engine) == {"file_cut_short"}


def test_a_damaged_frame_is_counted(save, out, capture, caplog):
    at = len(capture) - 3000
    replay(out, save("BKOK", capture[:at] + bytes([capture[at] ^ 1]) + capture[at + 1 :]), only="rinex")
    assert "fail their checksum" in caplog.text


def test_a_second_replay_into_one_folder_warns_and_repeats_nothing(save, out, capture, caplog):
    replay(out, save("BKOK", capture), only="rinex,clock,tec")
    before = contents(out)
    assert not caplog.text
    replay(out, save("BKOK", capture), only="rinex,clock,tec")
    assert "has files already, in rinex/, clock/code/, clock/systems/, tec/" in caplog.text
    assert contents(out) == before


def test_a_configured_position_is_the_rinex_headers(save, out, capture):
    position_m = (np.array(SITES["BKOK"].position_m) + 1).round(3).tolist()
    replay(out, save("BKOK", capture), config={"stations": {"BKOK": {"position": position_m}}}, only="rinex")
    lines = [line for lines in contents(out, "*MO.rnx").values() for line in lines if "APPROX POS" in line]
    assert [[float(word) for word in line.split()[:3]] for line in lines] == [position_m] * 2
