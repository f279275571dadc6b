"""The positions of the virtual reference stations (VRS), and which rovers share one."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np

from gnssd.core.arrays import Floats, as_vector
from gnssd.core.geodesy import Site
from gnssd.core.station import StationInfo
from gnssd.formats.rtcm.station import encode_position, virtual_base_id

_HEIGHT_WEIGHT = 10  # tuned: the troposphere changes faster upward than anything does sideways
_KEPT_SHARES = 3
_LEAST_KEPT_M = 1000.0


class VrsPosition:
    """The position and station ID of one VRS. It never changes, and equals only itself."""

    def __init__(self, ecef_m: Floats, number: int) -> None:
        self.site = Site(np.round(ecef_m, 4))  # as message 1005 states it
        self.number = number  # the station ID in its messages, until its source changes
        self.position_frame = self.position_as(number)

    def position_as(self, number: int) -> bytes:
        return encode_position(number, StationInfo(marker_m=as_vector(self.site.ecef_m)), computed=True)


class VrsPositions:
    """The positions that are in use. For one thread, apart from `opened`."""

    def __init__(self, share_m: float, station_ids: Callable[[], Iterable[int]] = tuple) -> None:
        """`station_ids` gives those that no VRS may have."""
        self.opened: tuple[VrsPosition, ...] = ()
        self._share_m = share_m
        self._users: Counter[VrsPosition] = Counter()
        self._station_ids = station_ids

    def __contains__(self, place: VrsPosition) -> bool:
        return place in self._users

    def count_without(self, leaving: VrsPosition | None) -> int:
        """How many stay open once a rover has left this one."""
        return len(self._users) - (leaving is not None and self._users[leaving] == 1)

    def find(
        self, rover_m: Floats, current: VrsPosition | None, suits: Callable[[VrsPosition], bool]
    ) -> VrsPosition:
        """The current place while the rover stays near it, else an open one close by, else a new one."""
        rover = Site(rover_m)
        kept_m = max(_KEPT_SHARES * self._share_m, _LEAST_KEPT_M)
        if current and _separation_m(rover, (current,))[0] <= kept_m:
            return current
        separation_m = _separation_m(rover, self.opened)
        near = (self.opened[n] for n in np.argsort(separation_m) if separation_m[n] < self._share_m)
        return next(filter(suits, near), None) or self.new(rover_m)

    def new(self, ecef_m: Floats) -> VrsPosition:
        """Makes a VRS. Its ID follows from its position, so a rover that returns elsewhere sees another."""
        taken = {*self._station_ids(), *(place.number for place in self.opened)}
        return VrsPosition(ecef_m, virtual_base_id(str(np.round(ecef_m, 4).tolist()), taken))

    def open(self, place: VrsPosition) -> None:
        self._users[place] += 1
        self.opened = tuple(self._users)

    def close(self, place: VrsPosition) -> None:
        self._users -= Counter([place])
        self.opened = tuple(self._users)


def _separation_m(rover: Site, places: tuple[VrsPosition, ...]) -> Floats:
    offset_m = np.array([place.site.ecef_m for place in places]).reshape(-1, 3) - rover.ecef_m
    return np.asarray(np.linalg.norm(offset_m @ rover.axes.T * (1, 1, _HEIGHT_WEIGHT), axis=1))
