"""The quality checks on real data. docs/validation/ has the results.

python benchmarks/quality.py peer OBS NAV     beside gnssmultipath (pip install gnssmultipath); plain RINEX 3
python benchmarks/quality.py flags OBS...     interference flags, as recorded and with a planted fall
python benchmarks/quality.py cost             CPU time beside that of a station's estimators, at 1 Hz
"""

import sys
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from gnssd.config.root import QualityConfig
from gnssd.core.epoch import Epoch
from gnssd.core.signals import System
from gnssd.estimate.quality.interference import InterferenceWatch
from gnssd.pipeline.products import Products
from gnssd.pipeline.quality import QualityPipeline
from gnssd.tools.quality_check import check_quality
from gnssd.tools.recordings import Recording

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.support.pipeline import pipeline_for, products_of
from tests.support.simulated import AFTERNOON, simulated

DEFAULTS = QualityConfig()
PLANTED_DB = 6


def peer(observations, navigation):
    from gnssmultipath import GNSS_MultipathAnalysis

    with TemporaryDirectory() as folder:
        theirs = GNSS_MultipathAnalysis(
            observations, navigation, desiredGNSSsystems=["G", "E"], cutoff_elevation_angle=10,
            outputDir=folder, plotEstimates=False, plot_polarplot=False, include_SNR=False,
            save_results_as_pickle=False, write_results_to_csv=False, use_LaTex=False,
        )  # fmt: skip
    (ours,) = check_quality([observations, navigation], DEFAULTS).values()
    print("signal, then ours and theirs: multipath in m, phases and estimates, slips")
    for signal in ours.signals:
        system = theirs.get({"GPS": "GPS", "GAL": "Galileo"}.get(signal.system), {})
        if other := system.get(f"Band_{signal.signal[0]}", {}).get(f"C{signal.signal}"):
            multipath_m = signal.multipath_m, round(other["rms_multipath_range1_averaged"], 4)
            slips = signal.slips, other["range1_slip_distribution"]["n_slips_Tot"]
            print(signal.system, signal.signal, *multipath_m, signal.phases, other["nEstimates"], *slips)


def flags(*paths):
    for path in paths:
        products = Products()
        records = Recording.from_argument(path, None).records(products, products.leaps.from_unix(time.time()))
        epochs = [record for record, _ in records if isinstance(record, Epoch)]
        plain, planted = (InterferenceWatch(DEFAULTS.interference_db) for _ in range(2))
        events, falls, found = [], 0, 0
        for n, epoch in enumerate(epochs):
            events += plain.update(epoch)
            fallen = n % 120 == 60
            begun = planted.update(replace(epoch, snr_dbhz=epoch.snr_dbhz - PLANTED_DB) if fallen else epoch)
            falls, found = falls + fallen, found + (fallen and bool(begun))
        strengths = any(np.any(epoch.snr_dbhz > 0) for epoch in epochs)
        outcome = f"{len(events)} flags; {found} of {falls} planted" if strengths else "no strengths"
        print(Path(path).name, len(epochs), "epochs:", outcome, flush=True)
        for event in events[:8]:
            print("  ", event.band, event.start, event.drop_db, "dB on", event.satellites)


def cost():
    run = simulated(duration_s=300, interval_s=1, start=AFTERNOON, systems=tuple(System)[:5])
    epochs, station = run.epochs("BKOK"), pipeline_for(run)
    products = products_of(run)
    quality = QualityPipeline(products, DEFAULTS.mask_deg, DEFAULTS.interference_db)
    spent_s = np.zeros(2)
    for epoch in epochs:
        products.sky(epoch.time), station._products.sky(epoch.time)  # shared by all stations
        marks_s = [time.process_time()]
        station.process(epoch)
        marks_s.append(time.process_time())
        quality.process(epoch, station.locator.site, 0.5)
        spent_s += np.diff([*marks_s, time.process_time()])
    theirs_us, ours_us = 1e6 * spent_s / len(epochs)
    print(f"{len(epochs[0])} signals: {ours_us:.0f} us beside {theirs_us:.0f} us, {ours_us / theirs_us:.3f}")


if __name__ == "__main__":
    parts = {"peer": peer, "flags": flags, "cost": cost}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
