"""Encodes and decodes the VTEC message: IGS SSR 1.00's 4076_201, and RTCM 1264. Only their starts differ."""

from __future__ import annotations

import numpy as np

from gnssd.core.errors import FormatError
from gnssd.core.ssr import COEFFICIENT_STEP_TECU, VtecLayer, VtecModel, harmonic_terms
from gnssd.core.time import WEEK_S
from gnssd.formats.rtcm.bits import BitReader, BitWriter, Field
from gnssd.formats.rtcm.framer import frame, message_number
from gnssd.formats.rtcm.ssr import IGS_NUMBER as IGS_NUMBER
from gnssd.formats.rtcm.ssr import IGS_VERSION, SOLUTION, TIMING, UPDATE_INTERVALS_S

VTEC_NUMBER = 1264
VTEC_SUBTYPE = 201
WORST_QUALITY_TECU = 25.55

_NOT_AVAILABLE = -32_768
_HEADER = (
    Field("week_s", 20),
    *TIMING,
    *SOLUTION,
    Field("quality_tecu", 9, scale=0.05),
    Field("layers_less_one", 2),
)
_LAYER = Field("height_m", 8, scale=10_000), Field("degree_less_one", 4), Field("order_less_one", 4)


def igs_subtype(payload: bytes) -> int:
    """The subtype of a message 4076. The version before it is ignored: senders of one layout differ in it."""
    return BitReader(payload, 15).read(8)


def read_vtec(payload: bytes) -> VtecModel:
    reader = BitReader(payload, 23 if message_number(payload) == IGS_NUMBER else 12)
    header = reader.read_fields(_HEADER)
    if header["week_s"] >= WEEK_S:
        raise FormatError(f"second {header['week_s']} is past the end of a week")
    return VtecModel(
        week_s=int(header["week_s"]),
        interval_s=UPDATE_INTERVALS_S[int(header["interval"])],
        layers=tuple(_read_layer(reader) for _ in range(int(header["layers_less_one"]) + 1)),
        quality_tecu=header["quality_tecu"],
        issue=int(header["issue"]),
        provider=int(header["provider"]),
        solution=int(header["solution"]),
    )


def vtec_frame(model: VtecModel, number: int) -> bytes:
    """Encodes message 4076 or 1264. Raises ValueError for a model that the message cannot carry."""
    writer = BitWriter()
    writer.write(number, 12)
    if number == IGS_NUMBER:
        writer.write(IGS_VERSION, 3)
        writer.write(VTEC_SUBTYPE, 8)
    header = {
        "week_s": model.week_s,
        "interval": UPDATE_INTERVALS_S.index(model.interval_s),
        "issue": model.issue,
        "provider": model.provider,
        "solution": model.solution,
        "quality_tecu": model.quality_tecu,
        "layers_less_one": len(model.layers) - 1,
    }
    writer.write_fields(_HEADER, header)
    for layer in model.layers:
        _write_layer(writer, layer)
    return frame(writer.to_bytes())


def _read_layer(reader: BitReader) -> VtecLayer:
    height_m, degree_less_one, order_less_one = reader.read_fields(_LAYER).values()
    degree, order = int(degree_less_one) + 1, int(order_less_one) + 1
    if order > degree:
        raise FormatError(f"a layer's order, {order}, exceeds its degree, {degree}")
    steps = [reader.read(16, "int") for _ in harmonic_terms(degree, order)]
    if _NOT_AVAILABLE in steps:
        raise FormatError("a coefficient is marked as not available")
    return VtecLayer(height_m, degree, order, tuple(step * COEFFICIENT_STEP_TECU for step in steps))


def _write_layer(writer: BitWriter, layer: VtecLayer) -> None:
    steps = np.round(np.array(layer.coefficients_tecu) / COEFFICIENT_STEP_TECU)
    if not (np.abs(steps) < -_NOT_AVAILABLE).all():
        raise ValueError("a coefficient is outside the range of a VTEC message")
    size = {"degree_less_one": layer.degree - 1, "order_less_one": layer.order - 1}
    writer.write_fields(_LAYER, {"height_m": layer.height_m, **size})
    writer.write_array(steps.astype(np.int64), 16, "int")
