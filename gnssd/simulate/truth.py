"""The truth behind a simulation, as tables."""

from __future__ import annotations

import csv
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from gnssd.core.constants import LIGHT_M_S
from gnssd.core.signals import System, sat_name, sat_system, signal_name
from gnssd.simulate.network import Network, Step

FORMAT_VERSION = 1

_COLUMNS = {
    "positions": "station,town,x_m,y_m,z_m,lat_deg,lon_deg,height_m,clock",
    "satellite_biases": "satellite,signal,bias_ns",
    "receiver_biases": "station,system,signal,bias_ns",
    "clocks": "gps_time,station,clock_ns",
    "zenith": "gps_time,station,vertical_tecu,zenith_delay_m",
    "slant": "gps_time,station,satellite,azimuth_deg,elevation_deg,slant_tecu",
    "slips": "gps_time,station,satellite,signal,cycles,flagged",
}
_NS_PER_M = 1e9 / LIGHT_M_S

_Row = Sequence[object]


class TruthFiles:
    """Makes the folder, which must be new, with what does not change. `add` appends the rest."""

    def __init__(self, folder: Path, network: Network) -> None:
        self._folder = folder
        folder.mkdir(parents=True)
        options = asdict(network.options) | {"systems": [system.name for system in network.options.systems]}
        about = {"version": FORMAT_VERSION, "start": network.start.iso(), "seed": network.seed, **options}
        (folder / "simulation.json").write_text(json.dumps(about, indent=2) + "\n")
        for table, columns in _COLUMNS.items():
            self._append(table, [columns.split(",")])
        self._append(
            "positions",
            (
                (s.name, s.town, *s.position_m.tolist(), s.lat_deg, s.lon_deg, s.height_m, s.clock.name)
                for s in network.sites
            ),
        )
        sky = network.constellation
        self._append(
            "satellite_biases",
            (
                (sat_name(sat), signal_name(signal), f"{bias_m * _NS_PER_M:.4f}")
                for sat, signal, bias_m in zip(sky.cell_sat, sky.cell_signal, sky.cell_bias_m, strict=True)
            ),
        )
        self._append("receiver_biases", _receiver_biases(network))

    def add(self, step: Step) -> None:
        time, truths = step.time.iso(), step.truths.items()
        self._append("clocks", ((time, name, f"{truth.clock_s * 1e9:.4f}") for name, truth in truths))
        self._append(
            "zenith",
            ((time, name, f"{t.vertical_tecu:.3f}", f"{t.zenith_delay_m:.4f}") for name, t in truths),
        )
        self._append("slant", ((time, name, *row) for name in step.epochs for row in _rays(step, name)))
        self._append("slips", ((time, name, *row) for name in step.epochs for row in _slips(step, name)))

    def _append(self, table: str, rows: Iterable[_Row]) -> None:
        with (self._folder / f"{table}.csv").open("a", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(rows)


def _receiver_biases(network: Network) -> Iterator[_Row]:
    sky = network.constellation
    kinds, cells = np.unique(
        np.column_stack([sat_system(sky.cell_sat), sky.cell_signal]), axis=0, return_index=True
    )
    for site, biases_m in zip(network.sites, network.receiver_bias_m[:, cells], strict=True):
        for (system, signal), bias_m in zip(kinds.tolist(), biases_m, strict=True):
            yield site.name, System(system).letter, signal_name(signal), f"{bias_m * _NS_PER_M:.4f}"


def _rays(step: Step, name: str) -> Iterator[_Row]:
    truth = step.truths[name]
    sats, rows = np.unique(step.epochs[name].sat, return_index=True)
    values = np.column_stack(
        [np.degrees(truth.azimuth_rad), np.degrees(truth.elevation_rad), truth.slant_tecu]
    )
    for sat, row in zip(sats.tolist(), values[rows].round(3).tolist(), strict=True):
        yield sat_name(sat), *row


def _slips(step: Step, name: str) -> Iterator[_Row]:
    epoch, cycles = step.epochs[name], step.truths[name].slip_cycles
    for row in np.flatnonzero(cycles):
        yield sat_name(epoch.sat[row]), signal_name(epoch.signal[row]), cycles[row], epoch.lli[row]
