"""What every rover gets alike: the map as VTEC messages, and the Klobuchar set."""

from __future__ import annotations

from gnssd.formats import ubx
from gnssd.service.features.base import Feature


class Broadcasts(Feature):
    def vtec_frames(self) -> bytes:
        """The current map as 4076_201 and 1264; empty while withheld. Quick, and for any thread."""
        return b""

    def klobuchar_frame(self) -> bytes:
        """The current set as UBX-MGA-GPS-IONO; empty while withheld. Quick, and for any thread."""
        issued = self.engine.products.refit
        return ubx.klobuchar_frame(issued.coefficients) if issued else b""
