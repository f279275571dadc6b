"""Stations that are processed together get exactly what each would get alone."""

from copy import deepcopy
from dataclasses import fields, is_dataclass, replace

import numpy as np
import pytest

from gnssd.core.arrays import Ledger
from gnssd.core.constants import LIGHT_MILLISECOND_M
from gnssd.core.geodesy import Site
from gnssd.core.groups import Excerpt, Groups
from gnssd.core.signals import sat_system, signal_band
from gnssd.core.station import StationInfo
from gnssd.estimate.vrs.reference import prepare_together
from gnssd.estimate.vrs.smoothing import Smoother
from gnssd.pipeline.station import StationPipeline, StationSettings, process_together
from tests.support.pipeline import high_sat, products_of, shifted
from tests.support.simulated import SITES, simulated

NAMES = "BKOK", "NKAI", "CHMI", "SKLA", "PHKT", "UBON"


def spoilt(run, name, index):
    """Each station has its own kind of trouble."""
    epoch, sat = run.steps[index].epochs[name], high_sat(run, name)
    if name == "NKAI":  # its code alone steps, and one satellite's is off
        return shifted(shifted(epoch, code_m=LIGHT_MILLISECOND_M * (index > 7)), sat, code_m=40 * (index > 4))
    if name == "CHMI":
        return epoch[signal_band(epoch.signal) == 1]
    if name == "SKLA":  # at times it has nothing, or too few satellites for a clock
        few = np.isin(epoch.sat, np.unique(epoch.sat)[:2])
        return epoch[(index % 5 > 1) | (few & (index % 5 == 1))]
    if name == "PHKT":
        return epoch[sat_system(epoch.sat) == 3]
    if name == "UBON":
        return replace(epoch, phase_cycles=epoch.phase_cycles + (np.nan if index == 9 else 0))
    return shifted(epoch, sat, band=1, phase_cycles=3 * (index > 10))


def assert_same(ours, theirs):
    if is_dataclass(ours):
        for field in fields(ours):
            assert_same(getattr(ours, field.name), getattr(theirs, field.name))
    elif isinstance(ours, list):
        for pair in zip(ours, theirs, strict=True):
            assert_same(*pair)
    elif isinstance(ours, Site):
        assert_same(ours.ecef_m, theirs.ecef_m)
    else:
        np.testing.assert_equal(ours, theirs)


@pytest.mark.slow
def test_each_station_gets_what_it_would_get_alone():
    run = simulated(NAMES, slips_per_hour=60)
    products, alone, together = products_of(run), {}, {}
    for pipelines in alone, together:
        for name in NAMES:
            pipelines[name] = StationPipeline(StationSettings(name=name), products)
            pipelines[name].describe(StationInfo() if name == "SKLA" else SITES[name].info)
    smoothers = {name: (Smoother(), Smoother()) for name in NAMES}
    repaired = rejected = 0
    for index in range(len(run.steps)):
        epochs = [spoilt(run, name, index) for name in NAMES]
        results = process_together(list(together.values()), epochs)
        for name, epoch, result in zip(NAMES, epochs, results, strict=True):
            while result.tasks:
                result.tasks.pop(0)[1](result)
            assert_same(result, alone[name].process(epoch))
            repaired += result.arcs.repaired if result.arcs else 0
            rejected += sum(len(clock.rejected) for clock in result.clocks)
        seen = [
            (smoothers[n], e, r.arcs, r.view)
            for n, e, r in zip(NAMES, epochs, results, strict=True)
            if r.view
        ]
        references = prepare_together(*zip(*((own[0], *rest) for own, *rest in seen), strict=True))
        assert_same(references, [prepare_together([own[1]], [e], [a], [v])[0] for own, e, a, v in seen])
    assert repaired > 0
    assert rejected > 0


def test_the_statistics_of_groups_leave_out_what_is_missing():
    groups, values = Groups([3, 0, 2, 4]), np.array([5, 1, 2, np.nan, np.nan, 4, np.nan, 8, 1.0])
    np.testing.assert_equal(groups.median(values), [2, np.nan, np.nan, 4])
    np.testing.assert_equal(groups.median(values, fewest=4), np.full(4, np.nan))
    np.testing.assert_equal(groups.least(values), [1, np.nan, np.nan, 1])
    assert Groups.by(np.array([7, 7, 3, 7])).counts == [2, 1, 1]


@pytest.mark.parametrize("copy", [lambda ledger: ledger, deepcopy])
def test_an_excerpt_changes_its_ledgers_only_when_stored(copy):
    ledgers = [Ledger(count=0, seen=False, value=np.nan) for _ in range(2)]
    ledgers[0].rows(np.array([5, 9]))
    ledgers = [copy(ledger) for ledger in ledgers]
    excerpt = Excerpt(ledgers, Groups([1, 2]), np.array([9, 4, 2]))
    excerpt["count"], excerpt["seen"] = [1, 2, 3], True
    assert not ledgers[0]["seen"].any()
    excerpt.store()
    assert [ledger["count"].tolist() for ledger in ledgers] == [[0, 1], [3, 2]]
    assert ledgers[0]["seen"].tolist() == [False, True]
    assert np.isnan(ledgers[1]["value"]).all()
