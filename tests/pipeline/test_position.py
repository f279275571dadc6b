"""A station's place, while its stream's messages, its configuration and its antenna change."""

from dataclasses import replace

import numpy as np
import pytest

from gnssd.core.constants import LIGHT_M_S
from gnssd.core.geodesy import enu_axes
from gnssd.core.signals import System
from gnssd.core.station import StationInfo
from gnssd.formats.rtcm.framer import payload_of
from gnssd.formats.rtcm.station import StationTracker
from gnssd.formats.sinex import read_sinex
from gnssd.pipeline.cggtts import TimingSettings
from gnssd.pipeline.metadata import Description
from gnssd.pipeline.station import StationPipeline, StationSettings
from tests.support import rtcm
from tests.support.pipeline import products_of
from tests.support.product_text import read
from tests.support.simulated import SITES, simulated
from tests.support.sinex import equipment, sinex, solution

RUN = simulated(duration_s=1200, systems=(System.GPS, System.GALILEO), slips_per_hour=0)
TRUE = SITES["BKOK"].position_m


def at(east_m=0.0, north_m=0.0, up_m=0.0):
    return tuple((TRUE + np.array([east_m, north_m, up_m]) @ enu_axes(TRUE)).tolist())


def stating(antenna_m=TRUE, height_m=None):
    """1006, or 1005 without a height, by the tests' own encoder."""
    place = dict(zip(("DF025", "DF026", "DF027"), (round(1e4 * each) for each in antenna_m), strict=True))
    if height_m is None:
        return rtcm.message(1005, **place)
    return rtcm.message(1006, **place, DF028=round(1e4 * height_m))


def moved(n, enu_m, relocked):
    """The epoch of an antenna that stands elsewhere."""
    epoch, truth = RUN.epochs("BKOK")[n], RUN.truths("BKOK")[n]
    level = np.cos(truth.elevation_rad)
    toward = level * np.sin(truth.azimuth_rad), level * np.cos(truth.azimuth_rad), np.sin(truth.elevation_rad)
    nearer_m = np.array(enu_m) @ np.array(toward)
    cycles = nearer_m * epoch.frequency_hz / LIGHT_M_S + relocked * (epoch.sat * 37 % 101)
    return replace(epoch, code_m=epoch.code_m - nearer_m, phase_cycles=epoch.phase_cycles - cycles)


class Station:
    def __init__(self, published=(), phase_center_m=None, **configured):
        products = products_of(RUN)
        for record in read(read_sinex, published) if published else ():
            products.add(record)
        settings = StationSettings(
            name="BKOK",
            info=StationInfo(**configured),
            timing=TimingSettings(phase_center_m=phase_center_m),
            clock=False,
            tec=False,
            tracks=False,
            survey=True,
        )
        self.pipeline, self.tracker = StationPipeline(settings, products), StationTracker()
        self.description = Description(self.pipeline, products.coordinates)
        self.played, self.notices, self._faults = 0, {}, {}

    def play(self, count, *said, enu_m=(0, 0, 0), relocked=False):
        """`said` are frames, or the facts of a header."""
        for each in said:
            if isinstance(each, bytes):
                each = self.tracker.read(int.from_bytes(each[3:5]) >> 4, payload_of(each))
            if each:
                self.description.take_input(each)
        for n in range(self.played, self.played + count):
            epoch = moved(n, enu_m, relocked)
            notices, result = self.description.update(epoch.time), self.pipeline.process(epoch)
            self.notices |= {notice.kind: notice.text for notice in notices + result.notices}
            self._faults |= result.faults
        self.played += count
        return self

    @property
    def faults(self):
        return {kind for kind, text in self._faults.items() if text}

    def is_at(self, antenna_m, height_m=0.0):
        """Both for the estimators and in the files' headers."""
        info, site = self.pipeline.info, self.pipeline.locator.site
        found = [*site.ecef_m, *info.antenna_m(), (info.antenna_enu_m or (0, 0, 0))[2]]
        return np.allclose(found, [*antenna_m, *antenna_m, height_m], rtol=0, atol=3e-4)


SINEX = sinex(
    solution("BKOK", at(0.3, 0, -0.2), "24:080:00000", ("24:080:00000", "24:081:00000")),
    equipment("BKOK", "LEIAR25.R4      LEIT", (0.2, 0, 0)),
)
HEADER = StationInfo(marker_m=at(up_m=-0.4), antenna_enu_m=(0, 0, 0.4))
OFFSET, POSITION = {"antenna_enu_m": (0, 0, 1.5)}, {"marker_m": at(east_m=1)}


@pytest.mark.parametrize(
    ("said", "configured", "antenna_m", "height_m"),
    [
        ([stating()], {}, TRUE, 0),
        ([stating()], OFFSET, TRUE, 1.5),
        ([stating()], {"antenna_enu_m": (0.3, -0.2, 1.5)}, TRUE, 1.5),
        ([stating()], POSITION, at(1), 0),
        ([stating()], POSITION | OFFSET, at(1, 0, 1.5), 1.5),
        ([stating(height_m=0.4)], {}, TRUE, 0.4),
        ([stating(height_m=0.4)], OFFSET, TRUE, 1.5),
        ([stating(height_m=0.4)], POSITION, at(1, 0, 0.4), 0.4),
        ([stating(height_m=0.4)], POSITION | OFFSET, at(1, 0, 1.5), 1.5),
        ([stating(), stating(height_m=0.4), stating()], {}, TRUE, 0.4),
        ([HEADER], {}, TRUE, 0.4),
        ([HEADER], OFFSET, at(0, 0, 1.1), 1.5),
        ([HEADER], POSITION, at(1, 0, 0.4), 0.4),
        ([stating()], {"published": SINEX}, at(0.3), 0.2),
        ([stating()], {"published": SINEX} | OFFSET, at(0.3, 0, 1.3), 1.5),
        ([stating()], {"published": SINEX} | POSITION, at(1), 0),
    ],
)
def test_each_source_places_the_marker_or_the_antenna(said, configured, antenna_m, height_m):
    station = Station(**configured).play(2, *said)
    assert station.is_at(antenna_m, height_m)
    assert not station.faults


def test_an_offset_lowers_the_marker_of_a_survey():
    plain, offset = Station().play(2), Station(**OFFSET).play(2)
    assert offset.is_at(plain.pipeline.locator.site.ecef_m, 1.5)


@pytest.mark.parametrize(
    ("said", "told"),
    [
        (stating(at(0.05), 0.4), "position in the input has changed by 0.05 m"),
        (stating(at(0, 2), 0.4), "2.00 m"),
        (stating(at(0, 0, -5), 0.4), "5.00 m"),
        (stating(at(90_000), 0.4), "90000.00 m"),
        (stating(at(3)), "3.00 m"),
        (stating((0, 0, 0), 0.4), "no longer on Earth"),
        (stating(TRUE, 2.4), "antenna height in the input has changed by 2.00 m"),
        (stating(at(0, 0, 2), 2.4), "antenna height in the input has changed by 2.00 m"),
    ],
    ids=range(8),
)
def test_a_jump_without_the_ranges_is_held_and_reported_until_it_is_over(said, told):
    station = Station().play(5, stating(TRUE, 0.4)).play(6, said)
    assert station.is_at(TRUE, 0.4)
    assert (station.faults, station.pipeline.locator.hold.in_doubt) == ({"position_jump"}, False)
    assert told in station.notices["position_jump"]
    assert not station.play(4, stating(TRUE, 0.4)).faults
    assert station.is_at(TRUE, 0.4)


def test_one_stray_message_is_reported():
    station = Station().play(5, stating()).play(1, stating(at(4))).play(1, stating())
    assert (station.is_at(TRUE), station.faults) == (True, {"position_jump"})


def test_small_steps_add_up():
    station = Station().play(1, stating())
    for step in range(1, 12):
        station.play(1, stating(at(0.004 * step)))
    assert (station.is_at(TRUE), station.faults) == (True, {"position_jump"})


def test_a_height_cannot_lift_a_configured_marker_but_a_jump_that_is_overruled_is_no_fault():
    station = Station(marker_m=at()).play(5, stating(TRUE, 0)).play(2, stating(at(9), 0))
    assert (station.is_at(TRUE), station.faults) == (True, set())
    assert "9.00 m from the configured position" in station.notices["stream_mismatch"]
    assert station.play(2, stating(TRUE, 3)).is_at(TRUE)
    assert station.faults == {"position_jump"}


@pytest.mark.parametrize(("off_m", "epochs"), [(0.3, 1), (3, 8), (12, 15), (5000, 1), (5000, 15)])
def test_a_bad_first_value_gives_way_to_the_true_one(off_m, epochs):
    station = Station().play(epochs, stating(at(off_m))).play(4 if off_m != 3 else 20, stating())
    assert (station.is_at(TRUE), station.faults) == (True, set())


def test_a_good_first_value_does_not_give_way():
    assert Station().play(1, stating()).play(25, stating(at(3))).is_at(TRUE)


@pytest.mark.parametrize(
    ("enu_m", "relocked"), [((0.3, 0, 0), False), ((0, 0, 1), False), ((0, -6, 0), True), ((300, 0, 0), True)]
)
@pytest.mark.parametrize("stated_after", [-2, 0, 2])
def test_a_real_move_is_followed_whether_it_is_stated_before_or_after(enu_m, relocked, stated_after):
    station, move = Station().play(5, stating()), {"enu_m": enu_m, "relocked": relocked}
    if stated_after < 0:
        assert station.play(-stated_after, stating(at(*enu_m))).is_at(TRUE)
    else:
        station.play(stated_after, **move)
    assert station.play(1, stating(at(*enu_m)), **move).is_at(at(*enu_m))
    assert not station.play(2, **move).faults
    assert "the new one is used" in station.notices["position_changed"]
    assert stated_after < 0 or "position_jump" not in station.notices


def test_a_move_in_another_direction_bears_nothing_out():
    assert Station().play(5, stating()).play(4, stating(at(1)), enu_m=(0, 1, 0)).is_at(TRUE)


def test_a_change_that_no_fix_can_judge_is_in_doubt():
    station = Station().play(5, stating()).play(0, stating(at(40)))
    assert station.pipeline.locator.hold.in_doubt


@pytest.mark.parametrize(("up_m", "followed"), [(0.1, True), (2, False)])
def test_another_antenna_may_bring_a_slightly_other_height(up_m, followed):
    station = Station().play(5, stating(TRUE, 0), StationInfo(antenna_type="OLD"))
    station.play(2, StationInfo(antenna_type="NEW"), stating(at(up_m=up_m), up_m))
    assert station.is_at(at(up_m=up_m), up_m) if followed else station.is_at(TRUE)


def test_a_later_header_stands_unless_the_survey_is_clearly_against_it():
    station = Station().play(10, HEADER).play(1, StationInfo(marker_m=at(0.7), antenna_enu_m=(0, 0, 0.1)))
    assert (station.is_at(at(0.7, 0, 0.1), 0.1), station.notices) == (True, {})
    assert station.play(3, StationInfo(marker_m=at(9))).is_at(at(0.7, 0, 0.1), 0.1)
    assert station.faults == {"position_mismatch"}


@pytest.mark.parametrize(("east_m", "faults"), [(1.8, set()), (6, {"position_mismatch"})])
def test_a_national_datum_is_no_mismatch(east_m, faults):
    assert Station(marker_m=at(east_m)).play(12).faults == faults


@pytest.mark.parametrize(
    ("center_m", "said", "configured", "told"),
    [
        (at(0, 0, 0.15), [stating()], {}, None),
        (at(0, 0, 0.15), [stating(at(3))], {}, None),
        (at(10), [], {}, "from the survey"),
        (at(0, 0, 3), [stating()], {}, "3.0 m from the antenna by the position in the input"),
        (at(0, 0, 3), [], {"marker_m": at()}, "3.0 m from the antenna by the configured position"),
        (at(1.8), [], {"published": SINEX}, "1.5 m from the antenna by the SINEX position"),
    ],
)
def test_the_phase_center_is_checked_against_the_position_and_the_data(center_m, said, configured, told):
    station = Station(phase_center_m=center_m, **configured).play(5, *said)
    assert ("phase_center_mismatch" in station.faults) == bool(told)
    assert not told or told in station.notices["phase_center_mismatch"]
