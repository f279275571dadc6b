"""Epochs from the future, which would shut a station's true ones out until their time had come."""

from __future__ import annotations

from gnssd.core.epoch import Epoch
from gnssd.core.records import Notice, Record
from gnssd.core.time import GpsTime

_AGREES_S = 60
_PATIENCE_S = 120
_MOST_HELD = 1200


class EarlyEpochs:
    """Holds the epochs of a stream that agreed with the host's clock and then leaps ahead of it.

    They are dropped if the stream comes back soon. Else it is the host that is wrong, and they are given out.
    """

    def __init__(self) -> None:
        self.received: GpsTime | None = None  # by the host's clock; without it nothing is held
        self._agreed: GpsTime | None = None  # the last epoch, if it agreed
        self._held: list[Epoch] = []
        self._held_since = GpsTime(0)

    def sift(self, records: list[Record]) -> list[Record]:
        if (received := self.received) is None:
            return records
        sifted: list[Record] = []
        for record in records:
            sifted += self._add(record, received) if isinstance(record, Epoch) else [record]
        return sifted

    def _add(self, epoch: Epoch, received: GpsTime) -> list[Record]:
        lead_s, held = epoch.time - received, self._held
        if self._agreed and lead_s > 2 * _AGREES_S and epoch.time - self._agreed > 2 * _AGREES_S:
            if not held:
                self._held_since = received
            held.append(epoch)
            if abs(received - self._held_since) < _PATIENCE_S and len(held) < _MOST_HELD:
                return []
            self._agreed, self._held = None, []
            return [*held]
        self._agreed = epoch.time if abs(lead_s) <= _AGREES_S else None
        if not held:
            return [epoch]
        self._held = []
        if epoch.time > held[-1].time:  # the host's clock has caught up
            return [*held, epoch]
        text = (
            f"{len(held)} epochs from {held[0].time} are left out: the stream has come back to {epoch.time}"
        )
        return [Notice("early_epochs", text), epoch]
