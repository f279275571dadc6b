"""What the source table says of each mountpoint."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gnssd.caster.mountpoint import REPEAT_S
from gnssd.caster.relay import Traffic
from gnssd.config.caster_settings import KLOBUCHAR, NEAR, VRS, VTEC
from gnssd.core.epoch import Epoch
from gnssd.core.geodesy import to_geodetic
from gnssd.core.signals import System, signal_band
from gnssd.engine.feature import Station
from gnssd.formats.ntrip import StreamEntry
from gnssd.formats.rtcm.msm_tables import MSM_BASE

OFFLINE = "offline"
OWN_ENTRIES = {
    NEAR: StreamEntry(NEAR, "Nearest station", needs_gga=True),
    VRS: StreamEntry(VRS, "Virtual base", needs_gga=True, from_network=True),
    VTEC: StreamEntry(
        VTEC,
        "Ionosphere map",
        format_details=f"1264({REPEAT_S}),4076({REPEAT_S})",
        carrier=0,
        from_network=True,
    ),
    KLOBUCHAR: StreamEntry(
        KLOBUCHAR, "Klobuchar set", "UBX", f"MGA-GPS-IONO({REPEAT_S})", 0, "GPS", from_network=True
    ),
}
_UNMOVED = {System.SBAS, System.NAVIC}


def station_entry(
    name: str, station: Station, traffic: Traffic, now_s: float, *, online: bool
) -> StreamEntry:
    status, site = station.status, station.pipeline.locator.site
    antenna_m = site.ecef_m if site else status.info.antenna_m()
    lat_rad, lon_rad, _ = (0, 0, 0) if antenna_m is None else to_geodetic(antenna_m)
    return StreamEntry(
        name,
        name,
        format_details=traffic.messages(now_s),
        carrier=_carrier(status.epoch) if status.epoch else 0,
        systems="+".join(system.abbreviation for system in status.satellites()),
        country=status.info.country or "",
        lat_deg=math.degrees(lat_rad),
        lon_deg=math.degrees(lon_rad),
        generator=status.info.receiver_type or "unknown",
        bits_per_s=traffic.bits_per_s() if online else 0,
        misc="" if online else OFFLINE,
    )


def own_entry(name: str, stations: Sequence[StreamEntry], *, online: bool) -> StreamEntry:
    """The entry of one of our own mountpoints: at the middle of the stations, with what they have."""
    placed = [entry for entry in stations if entry.lat_deg or entry.lon_deg]
    lon_rad = np.radians([entry.lon_deg for entry in placed])
    countries = Counter(entry.country for entry in stations if entry.country)
    entry = replace(
        OWN_ENTRIES[name],
        country=max(countries, key=countries.__getitem__, default=""),
        lat_deg=sum(entry.lat_deg for entry in placed) / max(len(placed), 1),
        lon_deg=math.degrees(math.atan2(np.sin(lon_rad).sum(), np.cos(lon_rad).sum())),
        misc="" if online else OFFLINE,
    )
    if not entry.needs_gga:
        return entry
    seen = "+".join({station.systems for station in stations})
    systems = [s for s in System if s.abbreviation in seen and (name == NEAR or s not in _UNMOVED)]
    numbers = [1005, *sorted(MSM_BASE[system] + 4 for system in systems)] if name == VRS else []
    return replace(
        entry,
        format_details=",".join(map(str, numbers)),
        carrier=max((station.carrier for station in stations), default=0),
        systems="+".join(system.abbreviation for system in systems),
        bits_per_s=max((station.bits_per_s for station in stations), default=0),
    )


def _carrier(epoch: Epoch) -> int:
    tracked = np.isfinite(epoch.phase_cycles)
    sats, bands = epoch.sat[tracked].tolist(), signal_band(epoch.signal[tracked]).tolist()
    return 2 if len(set(zip(sats, bands, strict=True))) > len(set(sats)) else int(bool(sats))
