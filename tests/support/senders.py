"""A simulated network whose stations' streams a test spoils, through the daemon's engine on one thread."""

from gnssd.formats.rtcm.ephemeris_fields import GLONASS_LAYOUT, GLONASS_NUMBER, KEPLER_MESSAGES
from gnssd.formats.rtcm.framer import Framer, message_number
from gnssd.formats.stream.decoder import StreamDecoder
from tests.support.restarts import started
from tests.support.rtcm import framed

NAMES = "BKOK", "KNBR", "NKRM", "PTUM"
LAYOUTS = {number: kind.layout for number, kind in KEPLER_MESSAGES.items()} | {GLONASS_NUMBER: GLONASS_LAYOUT}


def navigation_payloads(chunk):
    return [payload for payload in Framer().feed(chunk) if message_number(payload) in LAYOUTS]


def with_bit_flipped(payload, name, bit):
    """A frame with a good CRC. Bit 0 is the least of the field."""
    fields = list(LAYOUTS[message_number(payload)])
    end = 12 + sum(field.bits for field in fields[: [field.name for field in fields].index(name) + 1])
    number = int.from_bytes(payload, "big") ^ 1 << (8 * len(payload) - end + bit)
    return framed(number.to_bytes(len(payload), "big"))


def sources(names):
    """For a configuration. Nothing connects to them."""
    return {name: {"source": f"tcp://127.0.0.1:{port}"} for port, name in enumerate(names, 1)}


def played(folder, chunks, start, folders=("rinex", "clock", "cggtts")):
    """Returns the closed engine. Each of `chunks` has one epoch's bytes by station, in their order."""
    engine = started(folder, sources(chunks[0]), folders)
    decoders = {name: StreamDecoder(*engine.products.tables(name), start=start) for name in chunks[0]}
    for chunk in chunks:
        for name, data in chunk.items():
            for record in decoders[name].feed(data) + decoders[name].flush():
                engine.take(name, record, decoders[name].time)
    engine.close()
    return engine


def bodies(folder, name):
    """The station's files, without the lines that bear the time of writing."""
    return {
        str(path.relative_to(folder)): [
            line for line in path.read_text().splitlines() if "PGM / RUN BY" not in line
        ]
        for path in folder.glob(f"**/{name}/*")
        if path.is_file()
    }
