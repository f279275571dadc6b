"""A station's pipeline on simulated epochs, which a test may spoil first."""

from dataclasses import replace

import numpy as np

from gnssd.core.signals import sat_system, signal_band
from gnssd.pipeline.products import Products
from gnssd.pipeline.station import StationPipeline, StationSettings
from tests.support.simulated import SITES


def products_of(run):
    products = Products()
    for ephemeris in run.ephemerides:
        products.add(ephemeris)
    return products


def pipeline_for(run, name="BKOK", info=None, **settings):
    pipeline = StationPipeline(StationSettings(**settings), products_of(run))
    pipeline.describe(SITES[name].info if info is None else info)
    return pipeline


def process(run, name="BKOK", epochs=None, **options):
    pipeline = pipeline_for(run, name, **options)
    return [pipeline.process(epoch) for epoch in epochs or run.epochs(name)]


def shifted(epoch, sat=None, band=None, code_m=0.0, phase_cycles=0.0):
    rows = np.ones(len(epoch), bool) if sat is None else epoch.sat == sat
    rows &= band is None or signal_band(epoch.signal) == band
    return replace(
        epoch, code_m=epoch.code_m + rows * code_m, phase_cycles=epoch.phase_cycles + rows * phase_cycles
    )


def high_sat(run, name="BKOK", system=0):
    """The one that is highest half way through."""
    step = run.steps[len(run.steps) // 2]
    sat = step.epochs[name].sat
    return int(sat[np.where(sat_system(sat) == system, step.truths[name].elevation_rad, 0).argmax()])


def kinds(results):
    return [notice.kind for result in results for notice in result.notices]
