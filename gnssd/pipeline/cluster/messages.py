"""The estimators' inputs and results as messages between the nodes of a cluster.

The names in the trees are part of the message version. Every decoder raises FormatError.
"""

from __future__ import annotations

import hashlib
from dataclasses import astuple, replace
from typing import NamedTuple

import numpy as np

from gnssd.core.ephemeris import Ephemeris, KlobucharSet
from gnssd.core.errors import FormatError
from gnssd.core.geodesy import Geodetic
from gnssd.core.maps import Grid, TecMap
from gnssd.core.poll import UNNAMED
from gnssd.core.products import EstimatedBias
from gnssd.core.saved import Saved
from gnssd.core.signals import SAT_LIMIT, System
from gnssd.core.time import DAY_S, GpsTime
from gnssd.estimate.ionosphere.activity import Activity
from gnssd.estimate.ionosphere.field import Field
from gnssd.estimate.ionosphere.model import Model
from gnssd.estimate.kalman import KeyedFilter
from gnssd.estimate.klobuchar.refit import IssuedSet
from gnssd.estimate.tec import Calibration, Estimate, TecSample
from gnssd.formats.envelope import pack, unpack
from gnssd.pipeline.network import NetworkResult
from gnssd.pipeline.saved import Evidence, restore_evidence, save_broadcast, save_evidence

_INTS = "sat", "code_pair", "arc", "bias_source"
_FINITE = "azimuth_rad", "elevation_rad", "phase_tecu", "level_tecu", "level_sigma_tecu"
_FLOATS = (
    *_FINITE, "satellite_bias_tecu", "satellite_sigma_tecu", "roti_tecu_per_min", "slant_tecu", "sigma_tecu",
    "receiver_bias_tecu",
)  # fmt: skip


class TecMessage(NamedTuple):
    """A station's TEC. A term is a run of its estimators, named by its start. Arc numbers hold within it."""

    station: str
    term: int
    sample: TecSample


class NavigationMessage(NamedTuple):
    time: GpsTime  # of the stream that brought it
    record: Ephemeris | KlobucharSet
    evidence: Evidence | None = None  # what the node has to add about it


class MapMessage(NamedTuple):
    result: NetworkResult
    calibrations: dict[str, Calibration]
    terms: dict[str, int]  # for which the calibrations hold


def encode_tec(message: TecMessage) -> bytes:
    sample = message.sample
    return pack(
        {
            "station": message.station,
            "term": message.term,
            "time_ns": sample.time.ns,
            "place": list(sample.place),
            "ints": np.array([getattr(sample, name) for name in (*_INTS, "by_network")], np.int64),
            "floats": np.array([getattr(sample, name) for name in _FLOATS]),
        }
    )


def decode_tec(data: bytes) -> TecMessage:
    return unpack(data, _tec)


def _tec(tree: Saved) -> TecMessage:
    floats = tree["floats"].astype(np.float64).reshape(len(_FLOATS), -1)
    *ints, by_network = tree["ints"].astype(np.int64).reshape(len(_INTS) + 1, floats.shape[1])
    place = Geodetic(*map(float, tree["place"]))
    columns = dict(zip((*_INTS, *_FLOATS), (*ints, *floats), strict=True))
    sample = TecSample(time=GpsTime(int(tree["time_ns"])), place=place, by_network=by_network != 0, **columns)
    # One NaN would spoil the whole filter.
    finite = np.isfinite(floats[: len(_FINITE)]).all() and np.isfinite(place).all()
    if not (len(sample) and finite and ((sample.sat >= 0) & (sample.sat < SAT_LIMIT)).all()):
        raise ValueError("a sample is empty, or has an impossible value")
    return TecMessage(str(tree["station"]), int(tree["term"]), sample)


def navigation_key(record: Ephemeris | KlobucharSet) -> str:
    """A key that is the same for every station and node that has received this record."""
    if isinstance(record, KlobucharSet):
        same: Ephemeris | KlobucharSet = replace(record, time=record.time and record.time.floor(DAY_S))
    else:
        same = replace(record, transmitted=None)
    # As floats, since a number may have come as an int, as numpy's, or out of a message.
    values = [_plain(value) for value in astuple(same)]
    return hashlib.blake2b(repr(values).encode(), digest_size=12).hexdigest()


def _plain(value: object) -> object:
    return value if value is None or isinstance(value, str) else np.asarray(value, float).tolist()


def encode_navigation(message: NavigationMessage) -> bytes:
    time, record, evidence = message
    if isinstance(record, KlobucharSet):
        record = replace(record, time=record.time or time)
    saved = save_evidence([evidence._replace(record=record)]) if evidence else save_broadcast([record])
    return pack({"time_ns": time.ns, **saved})


def decode_navigation(data: bytes) -> NavigationMessage:
    return unpack(data, _navigation)


def _navigation(tree: Saved) -> NavigationMessage:
    (evidence,) = restore_evidence(tree)
    navigation_key(evidence.record)  # raises unless its values are numbers
    named = evidence if UNNAMED not in evidence.senders else None
    return NavigationMessage(GpsTime(int(tree["time_ns"])), evidence.record, named)


def encode_map(message: MapMessage) -> bytes:
    result, field = message.result, message.result.field
    state, tec_map = field.state, result.tec_map
    return pack(
        {
            "model": field.model.outline(),
            "keys": state.keys,
            "mean": state.mean,
            "covariance": state.covariance[np.tri(len(state.keys), dtype=bool)],
            "activity": field.activity.save(),
            "satellites": field.satellites,
            "grid": tec_map and [astuple(tec_map.grid), tec_map.height_m, tec_map.tecu, tec_map.rms_tecu],
            "biases": [
                [b.sat, b.station, b.system, b.first_signal, b.second_signal, b.delay_s, b.sigma_s]
                for b in result.biases
            ],
            "klobuchar": result.klobuchar and result.klobuchar.save(),
            "faulty": sorted(result.faulty),
            "calibrations": {
                name: [_rows(each.arc_offsets), _rows(each.receiver_biases)]
                for name, each in message.calibrations.items()
            },
            "terms": message.terms,
        }
    )


def decode_map(data: bytes, model: Model) -> MapMessage:
    return unpack(data, lambda tree: _map(tree, model))


def _map(tree: Saved, model: Model) -> MapMessage:
    if tree["model"] != model.outline():
        raise FormatError("its ionosphere model is another: give all nodes the same `ionosphere` section")
    lower = np.tri(len(tree["keys"]), dtype=bool)
    covariance = np.empty(lower.shape)
    covariance[lower] = covariance.T[lower] = tree["covariance"]
    (state := KeyedFilter()).restore({"keys": tree["keys"], "mean": tree["mean"], "covariance": covariance})
    field = Field(state, Activity.restored(model, tree["activity"]), int(tree["satellites"]))
    grid = tree["grid"]
    result = NetworkResult(
        field=field,
        tec_map=TecMap(field.time, Grid(*grid[0]), *grid[1:]) if grid else None,
        biases=[
            EstimatedBias(sat, name, System(system), *rest) for sat, name, system, *rest in tree["biases"]
        ],
        klobuchar=IssuedSet.restored(tree["klobuchar"]) if tree["klobuchar"] else None,
        faulty=frozenset(tree["faulty"]),
        notices=[],
    )
    calibrations = {name: Calibration(*map(_estimates, rows)) for name, rows in tree["calibrations"].items()}
    return MapMessage(result, calibrations, {name: int(term) for name, term in tree["terms"].items()})


def _rows(estimates: dict[int, Estimate]) -> list[list[float]]:
    return [[key, *estimate] for key, estimate in estimates.items()]


def _estimates(rows: list[list[float]]) -> dict[int, Estimate]:
    return {int(key): Estimate(float(tecu), float(sigma_tecu)) for key, tecu, sigma_tecu in rows}
