"""The messages in which nodes tell each other of themselves and their stations."""

from __future__ import annotations

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from gnssd.core.arrays import Vector
from gnssd.formats.envelope import pack, unpack
from gnssd.formats.ntrip import StreamEntry
from gnssd.pipeline.vrs.master_selection import FAULTS


def _known_fault(fault: str) -> str:
    return fault if not fault or fault in FAULTS else "no_solution"


class ClusterMessage(BaseModel):
    """A message between nodes. A later release may add fields without a new message version."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, hide_input_in_errors=True)

    def encode(self) -> bytes:
        return pack(self.model_dump())

    @classmethod
    def decode(cls, data: bytes) -> Self:
        return unpack(data, cls.model_validate)


class Lease(ClusterMessage):
    role: str
    home: str  # a digest of the host and the output folder: the same after a restart
    work: str  # a digest of the stations that it would share
    release: str


class Claim(ClusterMessage):
    node: str


class Health(ClusterMessage):
    """The stations' state, sent each second, for the selection of a rover's master station."""

    times_ns: dict[str, int]  # of the stations that send
    standings: dict[
        str, tuple[int, Vector | None, Annotated[str, AfterValidator(_known_fault)], float, float]
    ]


class Row(ClusterMessage):
    """A line of the status page."""

    name: str
    state: str
    healthy: bool
    stream: str | None = None
    age_s: float | None = None
    lat_deg: float | None = None
    lon_deg: float | None = None
    satellites: int | None = None
    clock_ns: float | None = None
    vtec_tecu: float | None = None
    roti_tecu_per_min: float | None = None
    received_ratio: float | None = None
    latency_s: float | None = None


class Description(ClusterMessage):
    """What another node's caster needs to know of a station."""

    entry: StreamEntry
    frames: Annotated[str, Field(pattern="^([0-9a-f]{2})*$")]  # its latest RTCM station messages
    equipment: dict[str, str]
    hold: dict[str, Any] | None = None  # the saved `Hold`, for a node that takes the station over
    shift: dict[str, Any] | None = None  # of its ranges, if one stands: see `DriftWatch.hand_over`


class Report(ClusterMessage):
    """A node's stations and findings, sent every few seconds."""

    rows: list[Row]
    findings: list[tuple[str, str, str, bool]]
    descriptions: dict[str, Description]


class Stations(ClusterMessage):
    """The stations whose bytes a node wants, or whose details it asks for."""

    names: list[str]


class Details(ClusterMessage):
    stations: dict[str, dict[str, Any]]
