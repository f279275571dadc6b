from dataclasses import replace

import numpy as np
import pytest

from gnssd.core.epoch import Epoch
from gnssd.core.records import Notice
from gnssd.core.signals import GlonassChannels, parse_sat
from gnssd.core.station import StationInfo
from gnssd.export.compress import compress
from tests.support.archives import (
    epoch_at,
    header_of,
    names_in,
    observation_archive,
    offsets_in,
    only,
    records_in,
)
from tests.support.disk import files_limited_to

INFO = StationInfo(
    marker_number="21904S001",
    country="THA",
    marker_m=(-1132915.1, 6092528.5, 1504633.2),
    antenna_enu_m=(0.1, 0.2, 1.5),
    antenna_type="TRM57971.00",
    antenna_radome="TZGD",
    antenna_serial="30 4711",
    receiver_type="TRIMBLE NETR9",
    receiver_firmware="5.45",
    receiver_serial="5035K",
    glonass_biases_m=(("C1C", 19.06), ("C2P", -71.94)),
)


def run(folder, offsets_s, info=None, **options):
    """One run of the archive, from start to clean stop; gives the kinds of its notices."""
    archive = observation_archive(folder, **options)
    archive.describe(info or StationInfo())
    kinds = [notice.kind for offset_s in offsets_s for notice in archive.add(epoch_at(offset_s))]
    archive.close()
    return kinds


def test_the_header_has_antenna_radome_receiver_and_position_in_their_columns(tmp_path):
    channels = GlonassChannels()
    channels.set(parse_sat("R10"), -7)
    run(tmp_path, [0, 1, 2], INFO, daily=False, channels=channels)
    path = tmp_path / "CUUT" / "CUUT00THA_S_20240610000_01H_01S_MO.rnx"
    expected = {
        "MARKER NAME": "CUUT",
        "REC # / TYPE / VERS": "5035K               TRIMBLE NETR9       5.45",
        "ANT # / TYPE": "30 4711             TRM57971.00     TZGD",
        "APPROX POSITION XYZ": " -1132915.1000  6092528.5000  1504633.2000",
        "ANTENNA: DELTA H/E/N": "        1.5000        0.1000        0.2000",
        "SYS / # / OBS TYPES": "G    4 C1C L1C D1C S1C",
        "INTERVAL": "     1.000",
        "TIME OF FIRST OBS": "  2024     3     1     0     0    0.0000000     GPS",
        "TIME OF LAST OBS": "  2024     3     1     0     0    2.0000000     GPS",
        "SYS / PHASE SHIFT": "G",
        "GLONASS SLOT / FRQ #": "  1 R10 -7",
        "GLONASS COD/PHS/BIS": " C1C   19.060 C1P          C2C          C2P  -71.940",
        "LEAP SECONDS": "    18",
    }
    assert {label: "|".join(header_of(path, label)) for label in expected} == expected


def test_users_text_keeps_to_its_columns(tmp_path):
    info = StationInfo(observer="Zoë\nØ\x00", agency="จุฬา" * 30, antenna_type="A" * 30, antenna_radome="NONE")
    run(tmp_path, [0], info, daily=False)
    path = only(tmp_path)
    assert header_of(path, "OBSERVER / AGENCY") == ["Zoe ??".ljust(20) + "?" * 40]
    assert header_of(path, "ANT # / TYPE") == [" " * 20 + "A" * 16 + "NONE"]
    assert {len(line) for line in path.read_bytes().partition(b">")[0].splitlines()} == {80}


def test_files_go_by_observation_time_with_the_start_included_and_the_end_excluded(tmp_path):
    closed = []
    run(tmp_path, [-30, 0, 3540, 3570, 3600, 3630, 10800], on_closed=closed.append)
    assert {path.name[12:31]: offsets_in(path) for path in (tmp_path / "CUUT").iterdir()} == {
        "20240602300_01H_00U": [-30],
        "20240600000_01D_30S": [-30],
        "20240610000_01H_30S": [0, 3540, 3570],
        "20240610100_01H_30S": [3600, 3630],
        "20240610300_01H_30S": [10800],
        "20240610000_01D_30S": [0, 3540, 3570, 3600, 3630, 10800],
    }
    assert sorted(path.name[12:27] for path in closed) == [
        *("20240600000_01D", "20240602300_01H", "20240610000_01H", "20240610100_01H")
    ]


def test_repeated_and_late_epochs_are_left_out_with_a_notice(tmp_path):
    assert run(tmp_path, [3600, 3601, 3601, 3599, 3600.5, 3602], daily=False) == ["rinex_epoch_skipped"] * 3
    assert offsets_in(only(tmp_path)) == [3600, 3601, 3602]


def test_one_epoch_from_next_week_does_not_stop_the_archive(tmp_path):
    assert run(tmp_path, [0, 1, 604802, 3, 4], daily=False, on_closed=compress) == []
    found = [offsets_in(path) for path in sorted((tmp_path / "CUUT").iterdir())]
    assert found == [[0, 1], [3, 4], [604802]]


def test_the_interval_follows_the_data_despite_gaps_and_clock_steps(tmp_path):
    run(tmp_path, [0, 20, 25, 30.001, 35.001, 36, 40], daily=False)
    assert only(tmp_path).name.endswith("_01H_05S_MO.rnx")


def test_a_slip_between_the_samples_of_a_daily_file_is_flagged_at_the_next(tmp_path):
    archive = observation_archive(tmp_path, hourly=False)
    for second in range(61):
        archive.add(epoch_at(second, ("G05 1C", "G07 1C"), lli=[second == 7, 2 * (second == 8)]))
    archive.close()
    assert [epoch.lli.tolist() for epoch in records_in(only(tmp_path), Epoch)] == [[0, 0], [1, 0], [0, 0]]


def test_a_phase_that_overflows_is_wrapped_with_one_slip_and_other_values_are_left_blank(tmp_path):
    archive = observation_archive(tmp_path, daily=False)
    for second, phase_cycles in enumerate([-999_999_999.5, -1_000_000_000.5, -1_000_000_001.5]):
        assert archive.add(epoch_at(second, phase_cycles=phase_cycles)) == []
    (notice,) = archive.add(epoch_at(3, code_m=1e10, phase_cycles=-1_000_000_002.5))
    archive.close()
    epochs = records_in(only(tmp_path), Epoch)
    assert [(e.phase_cycles[0], e.lli[0]) for e in epochs] == [
        *((-999_999_999.5, 0), (-0.5, 1), (-1.5, 0), (-2.5, 0))
    ]
    assert notice.kind == "rinex_overflow"
    assert np.isnan(epochs[3].code_m[0])


def test_an_epoch_without_values_makes_no_file(tmp_path):
    archive = observation_archive(tmp_path)
    assert archive.add(epoch_at(0, ())) == []
    archive.close()
    assert names_in(tmp_path) == []


def test_signals_systems_and_facts_that_come_late_are_in_the_file_at_the_next_flush(tmp_path):
    archive = observation_archive(tmp_path, daily=False)
    sent = [epoch_at(0, ("G05 2W",)), epoch_at(1, ("G05 1C", "G05 2W", "C21 6I"), code_m=[1e7, 2e7, 3e7])]
    for epoch in sent:
        archive.add(epoch)
    archive.describe(INFO)
    archive.flush()
    path = only(tmp_path, "CUUT00THA*")
    for written, epoch in zip(records_in(path, Epoch), sent, strict=True):
        assert (written.keys.tolist(), written.code_m.tolist()) == (
            epoch.keys.tolist(),
            epoch.code_m.tolist(),
        )
    assert records_in(path, StationInfo)[0].antenna_radome == "TZGD"
    archive.close()


def test_new_equipment_is_an_event_and_is_not_backdated_even_by_a_restart(tmp_path):
    swapped = replace(INFO, antenna_type="LEIAR25.R4")
    archive = observation_archive(tmp_path, daily=False)
    for second, info in enumerate([INFO, INFO, swapped, swapped]):
        archive.describe(replace(info))
        archive.flush()
        archive.add(epoch_at(second))
    archive.close()
    run(tmp_path, [4], swapped, daily=False)
    run(tmp_path, [5], INFO, daily=False)
    story = [
        record.antenna_type if isinstance(record, StationInfo) else record.time.day_s
        for record in records_in(only(tmp_path), StationInfo | Epoch)
    ]
    assert story == ["TRM57971.00", 0, 1, "LEIAR25.R4", 2, 3, 4, "TRM57971.00", 5]
    assert offsets_in(compress(only(tmp_path))) == [0, 1, 2, 3, 4, 5]


def test_a_restart_keeps_the_facts_and_name_that_the_stream_has_not_yet_repeated(tmp_path):
    channels = GlonassChannels()
    for slot in range(1, 11):
        channels.set(100 + slot, slot - 8)
    run(tmp_path, [0, 1], replace(INFO, phase_shifts=("G L1C  0.00000",)), daily=False, channels=channels)
    path = only(tmp_path)
    before = path.read_text()
    assert run(tmp_path, [1, 2], daily=False) == ["rinex_epoch_skipped"]
    assert path.read_text().startswith(before.replace("1.0000000     GPS", "2.0000000     GPS"))
    assert offsets_in(only(tmp_path)) == [0, 1, 2]


def test_a_restart_trims_a_file_cut_at_any_byte_of_an_epoch_and_appends(tmp_path):
    epochs = [epoch_at(second, ("G05 1C", "E11 1C"), doppler_hz=np.nan) for second in range(4)]

    def write(count):
        archive = observation_archive(tmp_path, daily=False)
        for epoch in epochs[:count]:
            archive.add(epoch)
        archive.close()
        return only(tmp_path).read_bytes()

    three, four = write(3), write(4)
    for length in range(three.rindex(b">"), len(three), 3):
        only(tmp_path).write_bytes(three[:length])
        assert write(4) == four


def test_a_restart_does_not_sample_the_same_mark_twice(tmp_path):
    run(tmp_path, [0, 0.2], hourly=False)
    run(tmp_path, [0.4, 30], hourly=False)
    assert offsets_in(only(tmp_path)) == [0, 30]


def test_what_a_crash_left_of_a_finished_period_is_repaired_and_handed_over_once(tmp_path):
    crashed = observation_archive(tmp_path, daily=False)
    for second in range(3):
        crashed.add(epoch_at(second))
    left = only(tmp_path)
    left.write_bytes(left.read_bytes()[:-9])
    left.with_name(f".{left.name}.tmp").write_text("half a copy")
    closed = []
    run(tmp_path, [7200, 10800], INFO, daily=False, on_closed=closed.append)
    assert [path.name[:31] for path in closed] == [
        *("CUUT00XXX_S_20240610000_01H_01S", "CUUT00THA_S_20240610200_01H_00U")
    ]
    assert len(names_in(tmp_path)) == 3
    assert offsets_in(closed[0]) == [0, 1]
    assert records_in(closed[0], Notice) == []
    assert header_of(closed[0], "TIME OF LAST OBS")[0].endswith("1.0000000     GPS")


def test_a_compressed_file_is_continued_in_another_without_repeats(tmp_path):
    run(tmp_path, [0, 30], daily=False)
    packed = compress(only(tmp_path))
    before = packed.read_bytes()
    run(tmp_path, [0, 30], daily=False)
    assert names_in(tmp_path) == [packed.name]
    run(tmp_path, [30, 630, 660], daily=False)
    assert offsets_in(only(tmp_path, "*_20240610001_01H_30S_MO.rnx")) == [630, 660]
    assert packed.read_bytes() == before


def test_a_file_with_a_damaged_header_is_left_alone(tmp_path):
    run(tmp_path, [0, 1], daily=False)
    damaged = only(tmp_path)
    damaged.write_text("not RINEX")
    closed = []
    run(tmp_path, [2, 3, 3600], daily=False, on_closed=closed.append)
    assert damaged.read_text() == "not RINEX"
    assert closed[0] == damaged
    assert offsets_in(closed[1]) == [2, 3]


@pytest.mark.parametrize("cells", [("G05 1C",), ("G05 1C", "E11 1C")], ids=["appending", "widening"])
def test_a_full_disk_costs_its_epochs_but_neither_their_slips_nor_the_file(tmp_path, cells):
    archive = observation_archive(tmp_path, daily=False)
    archive.add(epoch_at(0))
    archive.add(epoch_at(1))
    with pytest.raises(OSError, match="too large"), files_limited_to(only(tmp_path).stat().st_size + 50):
        archive.add(epoch_at(2, cells, lli=1))
    archive.add(epoch_at(3, cells))
    archive.close()
    path = only(tmp_path)
    assert offsets_in(path) == [0, 1, 3]
    assert records_in(path, Epoch)[-1].lli.tolist() == [1] * len(cells)
    assert records_in(path, Notice) == []
