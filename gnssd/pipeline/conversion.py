"""Converts a station whose receiver sends its maker's format to an RTCM stream."""

from __future__ import annotations

from gnssd.core.arrays import Floats
from gnssd.core.epoch import Epoch
from gnssd.core.station import is_near
from gnssd.core.time import GpsTime
from gnssd.formats.rtcm.encode_msm import MsmEncoder
from gnssd.formats.rtcm.station import encode_date, encode_equipment, encode_position
from gnssd.pipeline.products import Products
from gnssd.pipeline.station import StationPipeline
from gnssd.pipeline.vrs.ephemeris_scheduler import EphemerisScheduler

_DESCRIPTION_S = 10


class Conversion:
    """Encodes one station's stream. For one thread, apart from `greeting`."""

    def __init__(self, products: Products, station_id: int = 0) -> None:
        self.station_id = station_id
        self.greeting = b""  # what a new client needs before its first epoch
        self._leaps = products.leaps
        self._encoder = MsmEncoder(station_id, 7, products.leaps, for_rovers=True)
        self._scheduler = EphemerisScheduler(products)
        self._antenna_m: Floats | None = None
        self._description = b""
        self._time: GpsTime | None = None

    def convert(self, epoch: Epoch, station: StationPipeline) -> bytes:
        """The epoch as MSM7, after the station messages and the ephemerides that are due."""
        time = self._encoder.tag(epoch.time)
        before, self._time = self._time or time, time
        edition = self._scheduler.edition
        self._scheduler.refresh(time)
        description, lead = self._describe(station), b""
        date = encode_date(self.station_id, time, self._leaps)
        is_due = before.floor(_DESCRIPTION_S) != time.floor(_DESCRIPTION_S)
        if is_due or description != self._description:
            self._description, lead = description, date + description
        self.greeting = date + description + self._scheduler.everything
        return lead + self._scheduler.due(edition, before, time) + self._encoder.encode(epoch)

    def _describe(self, station: StationPipeline) -> bytes:
        info, locator = station.info, station.locator
        if (site := locator.site) and not (locator.is_rough and is_near(self._antenna_m, site.ecef_m)):
            self._antenna_m = site.ecef_m
        placed = None if self._antenna_m is None else info.with_antenna_at(self._antenna_m)
        position = encode_position(self.station_id, placed) if placed else b""
        return position + encode_equipment(self.station_id, info)
