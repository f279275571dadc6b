"""Saves and restores ephemerides and Klobuchar sets with their evidence, for restarts and clusters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from gnssd.core.arrays import as_vector
from gnssd.core.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris, KlobucharSet
from gnssd.core.poll import UNNAMED
from gnssd.core.saved import Saved, ns_of, time_of
from gnssd.core.signals import System
from gnssd.core.time import HOUR_S, GpsTime
from gnssd.models.broadcast import is_plausible
from gnssd.pipeline.navigation.copies import Check
from gnssd.pipeline.products import Products

_REACH_S = 5 * HOUR_S  # a CGGTTS track may use a Galileo ephemeris from four hours before
_EVIDENCE_VERSION = 1

# These names are the stored ones, and stay if an attribute is renamed.
_KEPLER = (
    "sat", "message", "iode", "iodc", "af0", "af1", "af2", "sqrt_a", "e", "m0", "delta_n", "omega", "omega0",
    "omega_dot", "i0", "idot", "cuc", "cus", "crc", "crs", "cic", "cis", "health", "accuracy_m", "tgd1_s",
    "tgd2_s", "fit_interval_h", "l2_codes", "l2p_flag",
)  # fmt: skip
_GLONASS = "sat", "channel", "clock_s", "clock_rate", "health", "age_days", "l2_delay_s"
_GLONASS_VECTORS = "position_m", "velocity_m_s", "acceleration_m_s2"


class Evidence(NamedTuple):
    """A broadcast record with who has sent it and when, and with what the stations' ranges say of it."""

    record: Ephemeris | KlobucharSet
    senders: Mapping[str, float]
    checks: Mapping[str, Check]
    live: bool = True

    def give_to(self, products: Products) -> None:
        if isinstance(self.record, KlobucharSet):
            for sender in self.senders:
                products.add(self.record, sender)
        elif is_plausible(self.record):
            products.navigation.merge(self.record, self.senders, self.checks, live=self.live)


def save_navigation(products: Products, time: GpsTime) -> Saved:
    copies, statements = products.navigation.all_around(time, _REACH_S), products.klobuchar_sets.recent(time)
    return save_evidence(
        [Evidence(copy.record, copy.senders, copy.checks, copy.live) for copy in copies]
        + [Evidence(each.record, {each.sender: each.begin_s}, {}) for each in statements]
    )


def restore_navigation(products: Products, saved: Saved) -> None:
    for evidence in restore_evidence(saved):
        evidence.give_to(products)


def save_evidence(evidence: list[Evidence]) -> Saved:
    """As `save_broadcast`, with one more key in each record, which a reader that lacks it passes over."""
    saved = save_broadcast([])
    for record, senders, checks, live in evidence:
        extra = {"version": _EVIDENCE_VERSION, "senders": dict(senders), "checks": dict(checks), "live": live}
        for kind, records in save_broadcast([record]).items():
            saved[kind] += (each | {"evidence": extra} for each in records)
    return saved


def restore_evidence(saved: Saved) -> list[Evidence]:
    """Reads saved records. One without evidence, or with that of a later version, has one unnamed sender."""
    found = []
    entries = (each for kind in ("kepler", "glonass", "klobuchar") for each in saved[kind])
    for record, entry in zip(restore_broadcast(saved), entries, strict=True):
        if (extra := entry.get("evidence", {})).get("version") == _EVIDENCE_VERSION:
            senders = {str(name): float(sent_s) for name, sent_s in extra["senders"].items()}
            checks = {
                str(name): Check(bool(fits), float(time_s), float(residual_m), bool(decisive))
                for name, (fits, time_s, residual_m, decisive) in extra["checks"].items()
            }
            found.append(Evidence(record, senders, checks, bool(extra["live"])))
        else:
            sent = record.time if isinstance(record, KlobucharSet) else record.transmitted or record.toe
            found.append(Evidence(record, {UNNAMED: sent.seconds if sent else 0}, {}))
    return found


def save_broadcast(records: list[Ephemeris | KlobucharSet]) -> Saved:
    return {
        "kepler": [
            _saved(e, _KEPLER) | {"toc_ns": e.toc.ns} for e in records if isinstance(e, KeplerEphemeris)
        ],
        "glonass": [
            _saved(e, _GLONASS + _GLONASS_VECTORS) for e in records if isinstance(e, GlonassEphemeris)
        ],
        "klobuchar": [
            {"coefficients": each.coefficients, "time_ns": each.time.ns, "system": int(each.system)}
            for each in records
            if isinstance(each, KlobucharSet) and each.time
        ],
    }


def restore_broadcast(saved: Saved) -> list[Ephemeris | KlobucharSet]:
    records: list[Ephemeris | KlobucharSet] = [
        KeplerEphemeris(toc=GpsTime(each["toc_ns"]), **_fields(each, _KEPLER)) for each in saved["kepler"]
    ]
    for each in saved["glonass"]:
        vectors: Saved = {name: as_vector(each[name]) for name in _GLONASS_VECTORS}
        records.append(GlonassEphemeris(**_fields(each, _GLONASS), **vectors))
    for each in saved["klobuchar"]:
        system = System(each.get("system", System.GPS))
        records.append(KlobucharSet(tuple(each["coefficients"]), system, GpsTime(each["time_ns"])))
    return records


def _saved(ephemeris: Ephemeris, names: tuple[str, ...]) -> Saved:
    times = {"toe_ns": ephemeris.toe.ns, "transmitted_ns": ns_of(ephemeris.transmitted)}
    return {name: getattr(ephemeris, name) for name in names} | times


def _fields(saved: Saved, names: tuple[str, ...]) -> Saved:
    times = {"toe": GpsTime(saved["toe_ns"]), "transmitted": time_of(saved["transmitted_ns"])}
    return {name: saved[name] for name in names} | times
