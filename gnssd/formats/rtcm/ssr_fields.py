"""The layouts of the orbit, clock and code bias messages, in RTCM's SSR and in the IGS's message 4076."""

from __future__ import annotations

from typing import Literal, NamedTuple

from gnssd.core.signals import System, signal_id
from gnssd.formats.rtcm.bits import Field, Layout

IGS_NUMBER = 4076
IGS_VERSION = 1
UPDATE_INTERVALS_S = (1, 2, 5, 10, 15, 30, 60, 120, 240, 300, 600, 900, 1800, 3600, 7200, 10_800)

Content = Literal["orbit", "clock", "combined", "fast_clock", "accuracy", "biases"]


class SsrKind(NamedTuple):
    system: System
    content: Content
    igs: bool

    @property
    def has_orbit(self) -> bool:
        return self.content in ("orbit", "combined")

    @property
    def has_clock(self) -> bool:
        return self.content in ("clock", "combined")


_RTCM_ORDER: tuple[Content, ...] = "orbit", "clock", "biases", "combined", "accuracy", "fast_clock"
_IGS_ORDER: dict[int, Content] = {
    1: "orbit",
    2: "clock",
    3: "combined",
    4: "fast_clock",
    5: "biases",
    7: "accuracy",
}
# The first RTCM number, and the IGS subtype before the first.
_STARTS = {
    System.GPS: (1057, 20),
    System.GLONASS: (1063, 40),
    System.GALILEO: (1240, 60),
    System.QZSS: (1246, 80),
    System.BEIDOU: (1258, 100),
}
RTCM_KINDS = {
    first + place: SsrKind(system, content, igs=False)
    for system, (first, _) in _STARTS.items()
    for place, content in enumerate(_RTCM_ORDER)
}
IGS_KINDS = {
    base + place: SsrKind(system, content, igs=True)
    for system, (_, base) in _STARTS.items()
    for place, content in _IGS_ORDER.items()
}

TIMING = Field("interval", 4), Field("more_follow", 1)
SOLUTION = Field("issue", 4), Field("provider", 16), Field("solution", 4)
ORBIT = (
    Field("radial_m", 22, "int", 1e-4),
    Field("along_m", 20, "int", 4e-4),
    Field("across_m", 20, "int", 4e-4),
    Field("radial_m_s", 21, "int", 1e-6),
    Field("along_m_s", 19, "int", 4e-6),
    Field("across_m_s", 19, "int", 4e-6),
)
CLOCK = (
    Field("clock_m", 22, "int", 1e-4),
    Field("clock_m_s", 21, "int", 1e-6),
    Field("clock_m_s2", 27, "int", 2e-8),
)
BIAS_COUNT, BIAS = Field("biases", 5), (Field("signal", 5), Field("bias_m", 14, "int", 0.01))
_OTHERS: dict[Content, Layout] = {
    "fast_clock": (Field("fast_clock_m", 22, "int", 1e-4),),
    "accuracy": (Field("accuracy_class", 3), Field("accuracy_value", 3)),
}


def header_layout(kind: SsrKind) -> Layout:
    """What follows the message's number, or the IGS's subtype."""
    epoch = Field("epoch_s", 17 if kind.system is System.GLONASS and not kind.igs else 20)
    datum = (Field("regional", 1),) * kind.has_orbit
    middle = (*SOLUTION, *datum) if kind.igs else (*datum, *SOLUTION)
    return epoch, *TIMING, *middle, Field("satellites", 6)


def satellite_layout(kind: SsrKind, *, draft: bool = False) -> Layout:
    """Up to its biases, if it has any. An early `draft` for BeiDou has a checksum in place of the issue."""
    system = System.GPS if kind.igs else kind.system
    layout: Layout = (Field("number", {System.GLONASS: 5, System.QZSS: 4}.get(system, 6)),)
    if kind.has_orbit and system is System.BEIDOU:
        layout += Field("toe", 10), Field("iod", 24 if draft else 8)
    elif kind.has_orbit:
        layout += (Field("iod", 10 if system is System.GALILEO else 8),)
    return layout + ORBIT * kind.has_orbit + CLOCK * kind.has_clock + _OTHERS.get(kind.content, ())


def _numbered(names: str) -> dict[int, int]:
    return {number: signal_id(name) for number, name in enumerate(names.split()) if name != "-"}


# The IGS leaves out the combined modes, and otherwise differs only for GLONASS's CDMA signals.
_SIGNALS = {
    System.GPS: _numbered("1C 1P 1W 1S 1L 2C 2D 2S 2L 2X 2P 2W - - 5I 5Q 5X 1S 1L 1X"),
    System.GLONASS: _numbered("1C 1P 2C 2P 4A 4B 4X 6A 6B 6X 3I 3Q 3X"),
    System.GALILEO: _numbered("1A 1B 1C 1X 1Z 5I 5Q 5X 7I 7Q 7X 8I 8Q 8X 6A 6B 6C 6X 6Z"),
    System.BEIDOU: _numbered("2I 2Q 2X 6I 6Q 6X 7I 7Q 7X 1D 1P 1X 5D 5P 5X"),
    System.QZSS: _numbered("1C 1S 1L 2S 2L 2X 5I 5Q 5X 6S 6L 6X 1X 1Z 5D 5P 5Z 6E 6Z"),
}
_IGS_GLONASS = _numbered("1C 1P 2C 2P 4A 4B 6A 6B 3I 3Q")


def bias_signals(kind: SsrKind) -> dict[int, int]:
    """By their numbers in the message."""
    return _IGS_GLONASS if kind.igs and kind.system is System.GLONASS else _SIGNALS[kind.system]
