"""Builds RTCM 3 messages bit by bit, without the project's own tables or encoder, and runs the decoder."""

from pyrtcm import RTCM_DATA_FIELDS, RTCM_PAYLOADS_GET, calc_crc24q

from gnssd.core.epoch import Epoch
from gnssd.core.leap import LeapSeconds
from gnssd.core.records import Notice
from gnssd.core.signals import GlonassChannels
from gnssd.core.time import GpsTime
from gnssd.formats.rtcm.decoder import RtcmDecoder

NOON = GpsTime.parse("2018-07-12T12:00:00")  # a Thursday of GPS week 2009, when GPS - UTC was 18 s
TODAY = GpsTime.parse("2026-12-21T09:00:00")


def pack(*fields):
    """Pairs of a value and its width in bits."""
    text = "".join(format(int(value) & (1 << bits) - 1, f"0{bits}b") for value, bits in fields if bits)
    text += "0" * (-len(text) % 8)
    return int(text, 2).to_bytes(len(text) // 8)


def framed(payload):
    body = b"\xd3" + len(payload).to_bytes(2) + payload
    return body + calc_crc24q(body).to_bytes(3)


def text(value):
    return [(len(value), 8), *((ord(character), 8) for character in value)]


def week_ms(time):
    return time.ns // 1_000_000 % 604_800_000


def tag(number, time):
    if number // 10 == 108:
        weekday, day_ms = divmod(week_ms(time + (3 * 3600 - 18)), 86_400_000)
        return weekday << 27 | day_ms
    return week_ms(time - 14 if number // 10 == 112 else time)


def msm(number, time, cells=((5, 2),), *, more=False, station=0, rng=None, **values):
    """`cells` are pairs of satellite and signal ID. A value is one integer for all, or a list."""
    sats, signals = (sorted({cell[n] for cell in cells}) for n in (0, 1))
    fine, rates = number % 10 >= 6, number % 10 in (5, 7)
    columns = [
        ("whole", 8, len(sats), 70),
        ("info", 4 * rates, len(sats), 8),
        ("rough", 10, len(sats), 512),
        ("rough_rate", 14 * rates, len(sats), 0),
        ("code", 20 if fine else 15, len(cells), 0),
        ("phase", 24 if fine else 22, len(cells), 0),
        ("lock", 10 if fine else 4, len(cells), 704 if fine else 15),
        ("half", 1, len(cells), 0),
        ("snr", 10 if fine else 6, len(cells), 40),
        ("rate", 15 * rates, len(cells), 0),
    ]
    fields = [(number, 12), (station, 12), (values.get("tag", tag(number, time)), 30), (more, 1), (0, 10)]
    fields += [(values.get("steering", 0), 2), (0, 6)]
    fields += [(sat in sats, 1) for sat in range(1, 65)] + [(signal in signals, 1) for signal in range(1, 33)]
    fields += [((sat, signal) in cells, 1) for sat in sats for signal in signals]
    for name, bits, count, default in columns:
        column = values.get(name, [any_value(rng, bits) for _ in range(count)] if rng else default)
        fields += [(value, bits) for value in (column if isinstance(column, list) else [column] * count)]
    return framed(pack(*fields))


def any_value(rng, bits):
    """Any but the patterns that mark a missing value."""
    if bits < 3:
        return rng.getrandbits(bits)
    return rng.randrange(1, 2 ** (bits - 1) - 1) + rng.getrandbits(1) * 2 ** (bits - 1)


def gps_epochs(time, offsets_s):
    return b"".join(msm(1074, time + offset_s) for offset_s in offsets_s)


def message(number, rng=None, sats=(), **values):
    """Any message by pyrtcm's layouts, from the integers of its fields. `sats` fill its repeating group."""
    return framed(pack(*_fields(RTCM_PAYLOADS_GET[str(number)], {"DF002": number, **values}, rng, sats)))


def _fields(layout, values, rng, sats):
    for name, entry in layout.items():
        if isinstance(entry, tuple):
            for sat in sats:
                yield from _fields(entry[1], sat, rng, ())
        else:
            bits = RTCM_DATA_FIELDS[name][1]
            yield values.get(name, any_value(rng, bits) if rng else 0), bits


def gps_ephemeris(sat, toe, week=None, **values):
    """A circular orbit, unless `values` say otherwise."""
    week, count = toe.week if week is None else week, toe.week_s // 16
    return message(1019, DF009=sat, DF076=week, DF081=count, DF093=count, DF092=5153 << 19, **values)


def galileo_ephemeris(sat, toe, week=None, number=1046, **values):
    week, count = toe.week - 1024 if week is None else week, toe.week_s // 60
    return message(number, DF252=sat, DF289=week, DF293=count, DF304=count, DF303=5440 << 19, **values)


def beidou_ephemeris(sat, toe, **values):
    own = toe - 14
    count = own.week_s // 8
    return message(
        1042, DF488=sat, DF489=own.week - 1356, DF493=count, DF505=count, DF504=5282 << 19, **values
    )


def glonass_ephemeris(sat, toe, channel=1, **values):
    moscow = toe + (3 * 3600 - 18)
    cycle, day = divmod(moscow.mjd - 50083, 1461)
    stated = {"DF107": int(moscow.day_s // 3600) << 7, "DF110": moscow.day_s // 900, "DF112": 25_000 << 11}
    stated |= {"DF129": day + 1, "DF131": 1, "DF134": cycle + 1}
    return message(1020, DF038=sat, DF040=channel + 7, **(stated | values))


def date_message(time, leap_s=18):
    utc = time - 18
    return message(1013, DF051=utc.mjd, DF052=utc.day_s, DF054=leap_s)


def decoder(start=None, channels=None, not_after=TODAY):
    return RtcmDecoder(LeapSeconds(), channels or GlonassChannels(), start=start, not_after=not_after)


def decode(data, start=NOON, received=None, **options):
    rtcm = decoder(start, **options)
    return rtcm.feed(data, received) + rtcm.flush()


def only(kind, records):
    return [record for record in records if isinstance(record, kind)]


def epochs(records):
    return only(Epoch, records)


def offsets_s(records, since=NOON):
    return [epoch.time - since for epoch in epochs(records)]


def kinds(records):
    return [notice.kind for notice in only(Notice, records)]
