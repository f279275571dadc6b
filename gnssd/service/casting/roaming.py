"""The NEAR and VRS (virtual reference station) mountpoints, where a rover's position decides its base."""

from __future__ import annotations

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import partial
from http import HTTPStatus
from typing import Generic, TypeVar

from gnssd.caster import Client, Mountpoint
from gnssd.caster.limits import RefusalError
from gnssd.caster.relay import Relay
from gnssd.caster.splice import Splice
from gnssd.core.arrays import Floats
from gnssd.core.geodesy import to_ecef
from gnssd.features.vrs import VirtualBases
from gnssd.formats.nmea import Gga
from gnssd.formats.ntrip import StreamEntry
from gnssd.pipeline.vrs.master_selection import Refusal
from gnssd.pipeline.vrs.positions import VrsPosition

_PASSING = "no_station"  # a rover waits for this to pass, and is sent away for any other reason
_ROUNDS_PER_FULL_REVIEW = 30

_Base = TypeVar("_Base")


class Roaming(Mountpoint, ABC, Generic[_Base]):
    """Groups its rovers by base. After its first position, a rover costs one choice a round at most."""

    def __init__(self, entry: StreamEntry) -> None:
        super().__init__(entry)
        self.changes = 0  # of a rover from one base to another
        self._bases: dict[Client, _Base | None] = {}  # None while it waits for one
        self._groups: dict[_Base, set[Client]] = {}
        self._due: set[Client] = set()
        self._rounds = 0

    def check(self, fix: Gga) -> None:
        choice = self._choose(to_ecef(fix.place), None)
        if isinstance(choice, Refusal) and choice.reason != _PASSING:
            raise RefusalError(choice.reason, HTTPStatus.SERVICE_UNAVAILABLE, choice.text)

    def move(self, client: Client, fix: Gga) -> None:
        if client in self._bases:
            self._due.add(client)
        else:
            self._review(client)

    def leave(self, client: Client) -> None:
        super().leave(client)
        self._detach(client)
        self._bases.pop(client, None)
        self._due.discard(client)

    async def review(self) -> None:
        """Checks the rovers' bases, about once a second. One rover of a group stands for them all."""
        self._rounds += 1
        everyone = not self._rounds % _ROUNDS_PER_FULL_REVIEW
        for group in list(self._groups.values()):
            if everyone or (group and self._review(next(iter(group)))):
                self._due |= group
            await asyncio.sleep(0)
        due, self._due = self._due, set()
        for client in due:
            self._review(client)
            await asyncio.sleep(0)

    def _deliver(self, base: _Base, data: bytes) -> None:
        for client in self._groups.get(base, ()):
            self.send(client, data)

    def _review(self, client: Client) -> bool:
        """Whether its base changes."""
        if client not in self.clients or client.fix is None or client.dropped:
            return False
        current, is_new = self._bases.get(client), client not in self._bases
        choice = self._choose(to_ecef(client.fix.place), current)
        if choice == current:
            return False
        self._detach(client)
        if not isinstance(choice, Refusal):
            self.changes += current is not None
            self._attach(client, choice)
        elif choice.reason != _PASSING:
            client.dismiss(*choice)
        else:
            self._due.add(client)
            if is_new or current:
                client.tell(f"waiting: {choice.text}")
        return True

    def _attach(self, client: Client, base: _Base) -> None:
        if base not in self._groups:
            self._groups[base] = set()
            self._open(base)
        self._groups[base].add(client)
        self._bases[client], client.base = base, self._label(base)
        self.send(client, self._introduce(base))

    def _detach(self, client: Client) -> None:
        base, self._bases[client], client.base = self._bases.get(client), None, None
        if base is not None:
            self._groups[base].remove(client)
            if not self._groups[base]:
                del self._groups[base]
                self._close(base)

    @abstractmethod
    def _choose(self, rover_m: Floats, current: _Base | None) -> _Base | Refusal: ...

    @abstractmethod
    def _open(self, base: _Base) -> None: ...

    @abstractmethod
    def _close(self, base: _Base) -> None: ...

    @abstractmethod
    def _introduce(self, base: _Base) -> bytes: ...

    @abstractmethod
    def _label(self, base: _Base) -> str: ...


class NearestMountpoint(Roaming[str]):
    def __init__(self, entry: StreamEntry, bases: VirtualBases, relays: Mapping[str, Relay]) -> None:
        super().__init__(entry)
        self._network, self._relays = bases, relays
        self._former: dict[Client, str] = {}  # the last station that each was given
        self._splices: dict[Client, Splice] = {}
        self._latest: dict[tuple[str, str], Splice] = {}  # by old and new station: those moved together share

    def leave(self, client: Client) -> None:
        super().leave(client)
        self._former.pop(client, None)
        self._splices.pop(client, None)

    def _attach(self, client: Client, base: str) -> None:
        former, self._former[client] = self._former.get(client, base), base
        if former != base:
            if (former, base) not in self._latest:
                begun = (self._relays[name].latest_observations for name in (former, base))
                self._latest[former, base] = Splice(begun, self._relays[base].station_frames)
            self._splices[client] = self._latest[former, base]
        super()._attach(client, base)

    async def review(self) -> None:
        self._latest.clear()
        await super().review()

    def _deliver(self, base: str, data: bytes) -> None:
        edited: dict[Splice | None, bytes] = {None: data}
        self._latest.clear()
        for client in self._groups.get(base, ()):
            splice = self._splices.get(client)
            if splice and splice not in edited:
                edited[splice] = splice.edit(data)
            self.send(client, edited[splice])
            if splice and splice.is_over:
                del self._splices[client]

    def _choose(self, rover_m: Floats, current: str | None) -> str | Refusal:
        return self._network.nearest_station(rover_m, current)

    def _open(self, base: str) -> None:
        self._relays[base].on_frames = partial(self._deliver, base)

    def _close(self, base: str) -> None:
        self._relays[base].on_frames = None

    def _introduce(self, base: str) -> bytes:
        return self._relays[base].introduction()

    def _label(self, base: str) -> str:
        return base


class VrsMountpoint(Roaming[VrsPosition]):
    def __init__(self, entry: StreamEntry, bases: VirtualBases) -> None:
        super().__init__(entry)
        self._network = bases

    def subscribe(self) -> None:
        self._network.subscribe(self._deliver, self._lose)

    def _lose(self, base: VrsPosition, refusal: Refusal) -> None:
        for client in list(self._groups.get(base, ())):
            self._detach(client)
            client.dismiss(*refusal)

    def _choose(self, rover_m: Floats, current: VrsPosition | None) -> VrsPosition | Refusal:
        return self._network.place_for(rover_m, current)

    def _open(self, base: VrsPosition) -> None:
        self._network.open_place(base)

    def _close(self, base: VrsPosition) -> None:
        self._network.close_place(base)

    def _introduce(self, base: VrsPosition) -> bytes:
        return self._network.greeting(base)

    def _label(self, base: VrsPosition) -> str:
        return f"virtual {base.number}"
