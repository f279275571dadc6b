"""Lists any RTCM message's data fields, for a person to read. pyrtcm knows those that we don't decode."""

from __future__ import annotations

import re
from typing import NamedTuple

import pyrtcm
from pyrtcm.rtcmtypes_core import RTCM_DATA_FIELDS, RTCM_MSGIDS

_PLACES = re.compile(r"(_\d+)+$")  # of a field within repeated groups
_FAULTS = pyrtcm.RTCMMessageError, pyrtcm.RTCMParseError, pyrtcm.RTCMTypeError, IndexError


class DataField(NamedTuple):
    name: str
    value: int | float | str
    meaning: str


class MessageFields(NamedTuple):
    number: int
    title: str
    fields: list[DataField]
    payload: str | None  # in hexadecimal, if the fields cannot be read


def fields_of(number: int, payload: bytes) -> MessageFields:
    try:
        message = pyrtcm.RTCMMessage(payload=payload)
    except _FAULTS:
        return MessageFields(number, "too short or malformed", [], payload.hex())
    values = {name: value for name, value in vars(message).items() if not name.startswith("_")}
    if len(values) <= 1:
        return MessageFields(number, "its fields are not known", [], payload.hex())
    fields = [DataField(name, value, _meaning(name)) for name, value in values.items()]
    return MessageFields(number, RTCM_MSGIDS.get(message.identity, ""), fields, None)


def _meaning(name: str) -> str:
    known = RTCM_DATA_FIELDS.get(name) or RTCM_DATA_FIELDS.get(_PLACES.sub("", name))
    return str(known[-1]) if known else ""
