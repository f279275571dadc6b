from dataclasses import replace

import numpy as np
import pytest

from gnssd.core.signals import System, signal_id
from gnssd.core.time import GpsTime
from gnssd.estimate.cggtts.tracks import Delays
from gnssd.export.cggtts import CggttsArchive
from gnssd.formats.cggtts import format_header, format_track, start_of_line, track_start
from gnssd.pipeline.cggtts import TimingSettings
from tests.support.pipeline import kinds, pipeline_for, process
from tests.support.simulated import NOISELESS, simulated

START = GpsTime.parse("2024-03-20T06:10:00")  # UTC, of a scheduled track
START = next(t for m in range(30) if (t := START + 60 * m) == track_start(t))
SYSTEMS = System.GPS, System.GALILEO
RUN = simulated(duration_s=900, start=START - 30, systems=SYSTEMS, **NOISELESS)


def batches(run=RUN, **options):
    return [batch for result in process(run, clock=False, tec=False, **options) for batch in result.tracks]


def starts(mjd):
    minutes = (GpsTime.from_mjd(mjd, 60 * m) for m in range(1440))
    return [f"{t.calendar():%H:%M}" for t in minutes if track_start(t) == t]


@pytest.mark.parametrize(
    ("mjd", "first", "last", "gap"),
    [(57490, "00:10", "23:50", ("03:06", "03:34")), (60600, "00:14", "23:54", ("11:10", "11:38"))],
)
def test_the_schedule_is_that_of_real_laboratories(mjd, first, last, gap):
    day = starts(mjd)
    assert (len(day), day[0], day[-1]) == (89, first, last)
    assert day[day.index(gap[0]) + 1] == gap[1]


def test_every_track_of_a_real_laboratory_lies_on_the_schedule(data):
    path = next((data / "timing/cggtts/gtr51").glob("G*"))
    found = {start for line in path.read_text().splitlines() if (start := start_of_line(line))}
    assert len(found) == 89
    assert all(track_start(start + 779) == start and not track_start(start + 780) for start in found)


@pytest.mark.parametrize("interval_s", [5, 30])
@pytest.mark.slow
def test_a_track_closes_once_and_gives_the_clock_at_its_middle(interval_s):
    run = simulated(("NKRM",), 900, interval_s, START - 30, systems=SYSTEMS, **NOISELESS)
    closed = batches(run, name="NKRM")
    assert [batch.tracks[0].code for batch in closed] == ["L3P", "L1C", "L3E", "E1"]
    since = [step.time - (START + 18 + 390) for step in run.steps]
    middle_s = np.polyfit(since, [truth.clock_s for truth in run.truths("NKRM")], 1)[1]
    high = [track for track in closed[0].tracks if track.elevation_deg > 25]
    assert {(track.start, track.length_s) for track in high} == {(START, 780)}
    assert [track.refsys_s for track in high] == pytest.approx([middle_s] * len(high), abs=3e-9)


@pytest.mark.slow
def test_one_hertz_data_closes_a_track_once():
    epochs = [replace(epoch, time=epoch.time + s) for epoch in RUN.epochs("BKOK") for s in range(30)]
    assert [len(batch.tracks) for batch in batches(epochs=epochs)] == [len(b.tracks) for b in batches()]


def test_the_last_track_of_a_day_crosses_midnight_and_stays_in_its_file(tmp_path):
    start = GpsTime.from_mjd(60600, 86_400 - 360)
    (batch, _) = batches(simulated(duration_s=900, start=start, systems=(System.GPS,)))
    CggttsArchive(tmp_path, "BKOK", "BK", "01").add(batch)
    assert " FF 60600 235400  780 " in (tmp_path / "BKOK/GZBK0160.600").read_text()


def test_delays_are_subtracted_as_internal_plus_cable_less_reference():
    delays = Delays(internal_ns={"GPS P1": 30, "GPS P2": 25, "GPS C1": 31}, cable_ns=150, reference_ns=40)
    results = process(RUN, timing=TimingSettings(delays=delays))
    delayed = [batch for result in results for batch in result.tracks]
    shifts = [
        (a.tracks[0].refsys_s - b.tracks[0].refsys_s) * 1e9 for a, b in zip(batches(), delayed, strict=True)
    ]
    assert shifts == pytest.approx([110 + 2.545728 * 30 - 1.545728 * 25, 141, 110, 110], abs=1e-3)
    assert kinds(results).count("missing_delay") == 1


def test_a_receiver_without_p1_says_c1_in_the_header():
    batch = batches(epochs=[epoch[epoch.signal != signal_id("1W")] for epoch in RUN.epochs("BKOK")])[0]
    assert [label for label, _ in batch.header.internal_delays_ns] == ["GPS C1", "GPS P2"]


def test_a_silent_station_closes_its_track_when_the_time_is_up():
    pipeline = pipeline_for(RUN)
    for epoch in RUN.epochs("BKOK")[:20]:
        pipeline.process(epoch)
    assert not pipeline.pause(START + 700, final=False).tracks
    assert max(track.length_s for track in pipeline.pause(START + 800, final=False).tracks[0].tracks) == 540
    assert not pipeline.pause(START + 900, final=True).tracks


def test_lines_have_the_standards_columns_checksums_and_nines():
    dual, single, *_ = batches()
    for batch, width in (dual, 127), (single, 113):
        line = format_track(replace(batch.tracks[0], refsv_s=2.0, scatter_s=np.nan), batch.header).rstrip(
            "\n"
        )
        assert (len(line), line[34:45], line[72:76]) == (width, "+9999999999", "9999")
        assert int(line[-2:], 16) == sum(line[:-2].encode()) % 256
    lines = format_header(replace(dual.header, lab="ห้อง\nREF = X"), START).splitlines()
    end = lines.index("") - 1
    assert lines[5] == "LAB = ?????REF = X"
    assert int(lines[end][-2:], 16) == sum("".join(lines[: end + 1])[:-2].encode()) % 256


def test_a_restart_repeats_no_track_and_other_delays_begin_another_file(tmp_path):
    batch = batches()[0]
    other = replace(batch, header=replace(batch.header, cable_delay_ns=5))
    for each in batch, batch, other:
        CggttsArchive(tmp_path, "BKOK", "BK", "01").add(each)
    paths = sorted(tmp_path.rglob("GZ*"))
    assert [path.parent.name for path in paths] == ["BKOK", "part2"]
    assert [path.read_text().count(" L3P ") for path in paths] == [len(batch.tracks)] * 2
