"""ReceiverSetup: what the operator has entered on the receiver."""

from __future__ import annotations

from gnssd.core.errors import FormatError
from gnssd.core.station import StationInfo
from gnssd.formats.receiver.fields import Fields, text

_SETUP = Fields(
    """
    :2x marker_name:60s marker_number,observer:20s agency:40s
    receiver_serial,receiver_type,receiver_firmware,antenna_serial,antenna:20s up,east,north:f
    """
)
# Later revisions add these. The position between them is left out: by default it is the receiver's own fix.
_ADDED = Fields(":60x product:40s :32x country:3s")
_FACTORY_TEXTS = "", "Unknown", "SEPT"
_RADOME_COLUMN = 16
_LONGEST_OFFSET_M = 1000


def read_setup(body: bytes) -> StationInfo:
    values = _SETUP.read(body)
    enu_m = east, north, up = [round(values.pop(axis), 4) for axis in ("east", "north", "up")]
    if not all(abs(offset_m) <= _LONGEST_OFFSET_M for offset_m in enu_m):
        raise FormatError("the antenna's offset from the marker is impossible")
    values |= _ADDED.read(body[_SETUP.size :].ljust(_ADDED.size, b"\0"))
    texts = {name: stated for name, field in values.items() if (stated := text(field)) not in _FACTORY_TEXTS}
    antenna, product, country = (texts.get(name, "") for name in ("antenna", "product", "country"))
    return StationInfo(
        marker_name=texts.get("marker_name"),
        marker_number=texts.get("marker_number"),
        country=country.upper() if len(country) == 3 and country.isalpha() else None,
        observer=texts.get("observer"),
        agency=texts.get("agency"),
        antenna_enu_m=(east, north, up) if any(enu_m) else None,
        antenna_type=antenna[:_RADOME_COLUMN].strip() or None,
        antenna_radome=antenna[_RADOME_COLUMN:].strip() or None,
        antenna_serial=texts.get("antenna_serial"),
        # The IGS's name follows the product. The other field may only name the board.
        receiver_type=f"SEPT {product.upper()}"[:20] if product else texts.get("receiver_type"),
        receiver_firmware=texts.get("receiver_firmware"),
        receiver_serial=texts.get("receiver_serial"),
    )
