"""Our parsers with samples of their input: the table of the property tests and of benchmarks/fuzz.py."""

import dataclasses
import tempfile
import zlib
from collections.abc import Callable
from functools import partial
from itertools import accumulate, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gnssd.config import Config
from gnssd.config.schema import load_yaml
from gnssd.core.errors import GnssdError
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import GlonassChannels
from gnssd.formats import raw
from gnssd.formats.cggtts import read_cggtts
from gnssd.formats.clock_table import TableOptions, read_clock_table
from gnssd.formats.csv_table import read_positions
from gnssd.formats.kinds import Kind, kind_of
from gnssd.formats.leap_list import read_leap_list
from gnssd.formats.nmea import parse_gga
from gnssd.formats.ntrip.decoder import ReplyDecoder, read_upload_reply, unwrap_capture
from gnssd.formats.ntrip.messages import split_request
from gnssd.formats.ntrip.sourcetable import parse_sourcetable
from gnssd.formats.reading import Reading
from gnssd.formats.refit_sets import read_refit_json, read_refit_table
from gnssd.formats.rinex.read_clocks import read_station_clocks
from gnssd.formats.rtcm.framer import frame
from gnssd.formats.text import decode_lines, decode_text
from gnssd.ingest import files
from gnssd.tools.clocks.budget import read_budget
from tests.support import parser_samples as samples
from tests.support import rtcm

LEAPS = LeapSeconds()


class Parser(NamedTuple):
    read: Callable[[list[bytes]], object]
    samples: list[bytes]
    takes_pieces: bool = True


def check(parser, data, cuts):
    """Any exception but our own passes through. After an error only its words must be the same."""
    whole = outcome(parser, [data])
    if parser.takes_pieces:
        edges = [0, *sorted(cut % (len(data) + 1) for cut in cuts), len(data)]
        assert outcome(parser, [data[start:end] for start, end in pairwise(edges)]) == whole


def outcome(parser, pieces):
    try:
        return repr(plain(parser.read(pieces)))
    except GnssdError as error:
        return f"refused: {error}"


def plain(value):
    """With a checksum for each array, and each time put into words."""
    if dataclasses.is_dataclass(value):
        return (
            [str(value)]
            if hasattr(value, "ns")
            else [plain(getattr(value, f.name)) for f in dataclasses.fields(value)]
        )
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.ndarray):
        return value.shape, zlib.crc32(value.tobytes())
    return value


def reading():
    return Reading("file", LeapSeconds(), GlonassChannels())


def of_lines(read, examples):
    return Parser(lambda pieces: read(decode_lines(pieces)), examples)


def of_kind(kind, examples):
    return of_lines(lambda lines: list(files.PARSERS[kind](lines, reading())), examples)


def of_whole(read, examples):
    return Parser(lambda pieces: read(b"".join(pieces)), examples, takes_pieces=False)


def of_file(read, examples):
    def from_disk(data):
        with tempfile.NamedTemporaryFile(buffering=0) as file:
            file.write(data)
            return read(Path(file.name))

    return of_whole(from_disk, examples)


def _records(path):
    return list(files.read_records(path, LeapSeconds(), GlonassChannels()))


def _stream(pieces):
    decoder = rtcm.decoder(rtcm.NOON)
    return [record for piece in pieces for record in decoder.feed(piece)] + decoder.flush()


def _payloads(data):
    """The reverse of `unframed`."""
    frames = []
    while data:
        frames.append(frame(data[1 : 1 + data[0]]))
        data = data[1 + data[0] :]
    return rtcm.decode(b"".join(frames)), rtcm.decode(b"".join(frames), start=None)


def _reply(pieces):
    decoder = ReplyDecoder()
    payload = b"".join(map(decoder.feed, pieces)) + decoder.flush()
    return payload, decoder.ended, decoder.reply and decoder.reply.refusal


def _first(read, pieces):
    """As a server does: it tries again with all that has come."""
    return next(filter(None, map(read, accumulate(pieces))), None)


def _request(pieces):
    found = _first(split_request, pieces)
    return found and (found[0], found[0].agent, found[0].takes_chunks)


_CLOCK_TABLE = partial(read_clock_table, options=TableOptions(interval_s=1), leaps=LEAPS)
_KINDS = samples.SP3 + samples.BLQ + samples.ERP + samples.DCB + samples.RTCM + samples.CAPTURES

PARSERS = {
    "rinex-observation": of_kind(Kind.RINEX_OBSERVATION, samples.OBSERVATIONS),
    "rinex-navigation": of_kind(Kind.RINEX_NAVIGATION, samples.NAVIGATION),
    "satellite-clocks": of_kind(Kind.CLOCK, samples.CLOCKS),
    "station-clocks": of_lines(lambda lines: read_station_clocks(lines, reading(), None), samples.CLOCKS),
    "sp3": of_kind(Kind.SP3, samples.SP3),
    "ionex": of_kind(Kind.IONEX, samples.IONEX),
    "antex": of_kind(Kind.ANTEX, samples.ANTEX),
    "blq": of_kind(Kind.OCEAN_LOADING, samples.BLQ),
    "erp": of_kind(Kind.ERP, samples.ERP),
    "sinex": of_kind(Kind.SINEX, samples.SINEX),
    "dcb": of_kind(Kind.DCB, samples.DCB),
    "bias-sinex": of_kind(Kind.BIAS_SINEX, samples.BIAS_SINEX),
    "cggtts": of_lines(partial(read_cggtts, file="file"), samples.CGGTTS),
    "clock-table": of_lines(_CLOCK_TABLE, samples.CLOCK_TABLES),
    "position-table": of_lines(lambda lines: list(read_positions(lines)), samples.POSITIONS),
    "klobuchar-table": of_lines(lambda lines: list(read_refit_table(lines)), samples.KLOBUCHAR_TABLES),
    "klobuchar-json": of_whole(lambda data: read_refit_json(decode_text(data)), samples.KLOBUCHAR_JSON),
    "configuration": of_file(lambda path: bool(load_yaml(path, Config)), samples.CONFIGURATIONS),
    "budget": of_file(read_budget, samples.BUDGETS),
    "leap-list": of_lines(read_leap_list, samples.LEAP_LISTS),
    "rtcm-stream": Parser(_stream, samples.RTCM + samples.SSR + samples.VTEC),
    "rtcm-messages": of_whole(_payloads, [*map(samples.unframed, samples.RTCM)]),
    "ssr": of_whole(_payloads, [*map(samples.unframed, samples.SSR)]),
    "vtec": of_whole(_payloads, [*map(samples.unframed, samples.VTEC)]),
    "ntrip-reply": Parser(_reply, samples.REPLIES),
    "ntrip-upload-reply": Parser(partial(_first, read_upload_reply), samples.REPLIES),
    "ntrip-request": Parser(_request, samples.REQUESTS),
    "ntrip-capture": Parser(lambda pieces: b"".join(unwrap_capture(pieces)), samples.CAPTURES),
    "source-table": of_whole(lambda data: parse_sourcetable(decode_text(data)), samples.SOURCE_TABLES),
    "nmea": of_whole(lambda data: parse_gga(data.decode("latin-1")), samples.GGA),
    "raw": Parser(lambda pieces: list(raw.read_pieces(pieces)), samples.RAW),
    "kind": of_whole(kind_of, _KINDS),
    "decompression": of_file(_records, samples.COMPRESSED),
    "hatanaka": of_file(_records, samples.HATANAKA),
}
