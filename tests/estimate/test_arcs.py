from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from gnssd.core.geodesy import Site
from gnssd.core.signals import signal_band, signal_id
from gnssd.estimate.arcs import ArcTracker
from gnssd.estimate.pairs import PairChooser, pair_name
from tests.support.pipeline import high_sat, products_of, shifted
from tests.support.simulated import EVENING, SITES, simulated

MILLISECOND_M = 299_792.458
RUN = simulated(duration_s=900, slips_per_hour=0)
SAT = high_sat(RUN)


def track(epochs, run=RUN, geometry=True):
    products, site = products_of(run), Site(np.array(SITES["BKOK"].position_m))
    chooser, tracker, results = PairChooser(), ArcTracker(), []
    for pairs in map(chooser.choose, epochs):
        view = products.sky(pairs.time).view(site, pairs.time, pairs.sat, pairs.code_m[:, 0])
        results.append(tracker.update(pairs, view if geometry else None))
    return results


def from_epoch(n, change):
    return [change(epoch) if k >= n else epoch for k, epoch in enumerate(RUN.epochs("BKOK"))]


def arcs_of(results, sat=SAT):
    return {int(arc) for result in results for arc in result.arc[result.pairs.sat == sat]}


def last_phases(results):
    return results[-1].pairs.phase_m[results[-1].pairs.sat == SAT]


def test_the_pair_is_that_of_the_systems_clock_else_the_best_that_is_left():
    epoch = RUN.epochs("BKOK")[0]
    for keep, expected in (
        (epoch.signal > 0, "C1W C2W"),
        (np.isin(epoch.signal, [signal_id("1C"), signal_id("5Q")]), "C1C C5Q"),
        (epoch.signal == signal_id("1C"), "C1C"),
    ):
        pairs = PairChooser().choose(epoch[keep & (epoch.sat < 100)])
        assert expected in {pair_name(pair) for pair in pairs.code_pair}


def test_clean_data_has_no_slips():
    assert sum(result.slips for result in track(RUN.epochs("BKOK"))) == 0


@pytest.mark.parametrize("cycles", [(1, 0), (0, -1), (1, 1), (5, 4), (9, 7), (77, 60), (-12345, 678)])
@pytest.mark.slow
def test_a_slip_is_repaired_to_the_cycle(cycles):
    results = track(from_epoch(20, lambda e: shifted(shifted(e, SAT, 1, 0, cycles[0]), SAT, 2, 0, cycles[1])))
    assert [n for n, result in enumerate(results) if result.slips] == [20]
    assert len(arcs_of(results)) == 1
    assert last_phases(results) == pytest.approx(last_phases(track(RUN.epochs("BKOK"))), abs=1e-6)


@pytest.mark.parametrize("cycles", [(1, 0), (0, 2), (77, 60)])
def test_without_orbits_a_slip_ends_the_arc(cycles):
    spoilt = from_epoch(20, lambda e: shifted(shifted(e, SAT, 1, 0, cycles[0]), SAT, 2, 0, cycles[1]))
    assert len(arcs_of(track(spoilt, geometry=False))) == 2


def test_half_a_cycle_ends_the_arc():
    assert len(arcs_of(track(from_epoch(20, lambda e: shifted(e, SAT, 1, 0, 0.5))))) == 2


def test_a_loss_of_lock_that_cannot_be_checked_ends_the_arc():
    epochs = list(RUN.epochs("BKOK"))
    epochs[20] = replace(epochs[20], lli=(epochs[20].sat == SAT) * 1)
    assert len(arcs_of(track(epochs, geometry=False))) == 2
    single = [epoch[signal_band(epoch.signal) == 1] for epoch in epochs]
    assert len(arcs_of(track(single))) == 2


def test_a_long_gap_ends_the_arc():
    epochs = RUN.epochs("BKOK")
    assert len(arcs_of(track(epochs[:10] + epochs[20:]))) == 2


@pytest.mark.parametrize("phase_too", [True, False])
def test_a_millisecond_step_keeps_every_arc(phase_too):
    def step(epoch):
        stepped = shifted(epoch, code_m=MILLISECOND_M, phase_cycles=phase_too * epoch.frequency_hz / 1000)
        return replace(stepped, time=epoch.time + 0.001)

    results = track(from_epoch(20, step))
    assert sum(result.slips for result in results) == 0
    assert np.nanmax(np.abs(results[-1].pairs.code_m - results[-1].pairs.phase_m - divergence(results))) < 20


def divergence(results):
    before = results[19].pairs
    known = dict(zip(before.sat.tolist(), before.code_m - before.phase_m, strict=True))
    return np.array([known.get(sat, [np.nan] * 2) for sat in results[-1].pairs.sat.tolist()])


def test_a_code_fault_is_marked_and_is_no_slip():
    results = track(from_epoch(20, lambda e: shifted(e, SAT, 1, code_m=20)))
    assert len(arcs_of(results)) == 1
    assert [bool(r.code_fault[r.pairs.sat == SAT][0]) for r in results] == [False] * 20 + [True] * 10


@pytest.mark.slow
def test_arcs_live_through_plasma_bubbles():
    run = simulated(duration_s=3600, start=EVENING, slips_per_hour=0)
    results = track(run.epochs("BKOK"), run)
    tec = [dict(zip(s.epochs["BKOK"].sat, s.truths["BKOK"].slant_tecu, strict=True)) for s in run.steps]
    changes = [abs(b[sat] - a[sat]) for a, b in pairwise(tec) for sat in a.keys() & b]
    as_large_as_a_slip = sum(change > 1 for change in changes)
    assert as_large_as_a_slip > 100
    assert sum(result.slips for result in results) < as_large_as_a_slip / 20
