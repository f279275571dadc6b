"""Builds navigation messages as RXM-SFRBX frames, from the bit positions of each system's ICD.

In a table, "m0=106:8+120:24" puts the high 8 bits of m0 at bit 106 and the rest at bit 120, counted from 0.
"""

from pyrtcm import calc_crc24q

from tests.support.ubx import BEIDOU, GALILEO, GLONASS, GPS, sfrbx

# The integers sent, which fit every system's fields.
SENT = {
    **{"iode": 21, "iodc": 21, "ura": 3, "af0": -488_123, "af1": -17, "af2": 3, "tgd1": -15, "tgd2": 22},
    **{"m0": -405_594_321, "e": 70_466_123, "sqrt_a": 2_702_053_401, "delta_n": 13_989, "idot": -554},
    **{"omega0": -1_311_688_007, "i0": 637_627_311, "omega": 320_715_555, "omega_dot": -23_617},
    **{"cuc": 2943, "cus": -3753, "crc": 7333, "crs": -3305, "cic": -9, "cis": 116, "health": 0},
}
KLOBUCHAR = 0x1102FEFE_3404FDFD

_LNAV = (
    "week=60:10 ura=72:4 health=76:6 iodc=82:2+210:8 tgd1=196:8 toc=218:16 af2=240:8 af1=248:16 af0=270:22",
    "iode=60:8 crs=68:16 delta_n=90:16 m0=106:8+120:24 cuc=150:16 e=166:8+180:24 cus=210:16 "
    "sqrt_a=226:8+240:24 toe=270:16",
    "cic=60:16 omega0=76:8+90:24 cis=120:16 i0=136:8+150:24 crc=180:16 omega=196:8+210:24 omega_dot=240:24 "
    "iode=270:8 idot=278:14",
    "data=60:2 page=62:6 klobuchar=68:16+90:24+120:24 present=240:8 leap_week=248:8 day=256:8 later=270:8",
)
_LNAV_PARITY = (
    (29, (1, 2, 3, 5, 6, 10, 11, 12, 13, 14, 17, 18, 20, 23)),
    (30, (2, 3, 4, 6, 7, 11, 12, 13, 14, 15, 18, 19, 21, 24)),
    (29, (1, 3, 4, 5, 7, 8, 12, 13, 14, 15, 16, 19, 20, 22)),
    (30, (2, 4, 5, 6, 8, 9, 13, 14, 15, 16, 17, 20, 21, 23)),
    (30, (1, 3, 5, 6, 7, 9, 10, 14, 15, 16, 17, 18, 21, 22, 24)),
    (29, (3, 5, 6, 8, 9, 10, 11, 13, 15, 19, 22, 23, 24)),
)
_INAV = (
    "iode=6:10 toe=16:14 m0=30:32 e=62:32 sqrt_a=94:32",
    "iode=6:10 omega0=16:32 i0=48:32 omega=80:32 idot=112:14",
    "iode=6:10 omega_dot=16:24 delta_n=40:16 cuc=56:16 cus=72:16 crc=88:16 crs=104:16 ura=120:8",
    "iode=6:10 sv=16:6 cic=22:16 cis=38:16 toc=54:14 af0=68:31 af1=99:21 af2=120:6",
    "tgd1=47:10 tgd2=57:10 health=69:2 week=73:12 sent=85:20",
    "present=62:8 leap_week=86:8 day=94:3 later=97:8",
)
_FNAV = (
    "sv=6:6 iode=12:10 toc=22:14 af0=36:31 af1=67:21 af2=88:6 ura=94:8 tgd1=143:10 health=153:2 week=155:12 "
    "sent=167:20",
    "iode=6:10 m0=16:32 omega_dot=48:24 e=72:32 sqrt_a=104:32 omega0=136:32 idot=168:14",
    "iode=6:10 i0=16:32 omega=48:32 delta_n=80:16 cuc=96:16 cus=112:16 crc=128:16 crs=144:16 toe=160:14",
    "iode=6:10 cic=16:16 cis=32:16",
)
# A field that runs over two pages has the other page's share as "-:bits".
_D1 = (
    "health=42:1 iodc=43:5 ura=48:4 week=60:13 toc=73:9+90:8 tgd1=98:10 tgd2=108:4+120:6 af2=214:11 "
    "klobuchar=126:16+150:22+180:22+210:4 af0=225:7+240:17 af1=257:5+270:17 iode=287:5",
    "delta_n=42:10+60:6 cuc=66:16+90:2 m0=92:20+120:12 e=132:10+150:22 cus=180:18 crc=198:4+210:14 "
    "crs=224:8+240:10 sqrt_a=250:12+270:20 toe=290:2+-:15",
    "toe=42:10+60:5 i0=65:17+90:15 cic=105:7+120:11 omega_dot=131:11+150:13 cis=163:9+180:9 "
    "idot=189:13+210:1 omega0=211:21+240:11 omega=251:11+270:21",
)
_D2 = (
    "health=46:1 iodc=47:5 ura=60:4 week=64:13 toc=77:5+90:12 tgd1=102:10 tgd2=120:10",
    "klobuchar=46:6+60:22+90:22+120:14",
    "af0=100:12+120:12 af1=132:4+-:18",
    "af1=46:6+60:12 af2=72:10+90:1 iode=91:5 delta_n=96:16 cuc=120:14+-:4",
    "cuc=46:4 m0=50:2+60:22+90:8 cus=98:14+120:4 e=124:10+-:22",
    "e=46:6+60:16 sqrt_a=76:6+90:22+120:4 cic=124:10+-:8",
    "cic=46:6+60:2 cis=62:18 toe=80:2+90:15 i0=105:7+120:14+-:11",
    "i0=46:6+60:5 crc=65:17+90:1 crs=91:18 omega_dot=109:3+120:16+-:5",
    "omega_dot=46:5 omega0=51:1+60:22+90:9 omega=99:13+120:14+-:5",
    "omega=46:5 idot=51:1+60:13",
)
_BEIDOU_HEADER = " preamble=0:11 number=15:3 sent=18:8+30:12"
_STRINGS = (
    "hours=9:5 minutes=14:6 half=20:1 vx=21:24 ax=45:5 x=50:27",
    "health=5:3 tb=9:7 vy=21:24 ay=45:5 y=50:27",
    "gamma=6:11 vz=21:24 az=45:5 z=50:27",
    "tau=5:22 delta_tau=27:5 age=32:5 sv=70:5",
)
_HAMMING_MASKS = (
    0x55555AAAAAAAB5556AD808,
    0x66666CCCCCCCD999B36810,
    0x87878F0F0F0F1E1E3C7020,
    0x07F80FF00FF01FE03F8040,
    0xF8000FFFF0001FFFC00080,
    0x00000FFFFFFFE000000100,
    0xFFFFF00000000000000200,
)


def _place(table, values, length):
    bits = 0
    for name, _, places in (entry.partition("=") for entry in table.split()):
        value = values.get(name, 0)
        for start, _, width in (place.partition(":") for place in reversed(places.split("+"))):
            if start != "-":
                bits |= value % 2 ** int(width) << length - int(start) - int(width)
            value >>= int(width)
    return bits


def _words(bits, count, width):
    return [bits >> width * n & 2**width - 1 for n in reversed(range(count))]


def lnav_words(number, **changes):
    """As sent from 11:45:00, with toe at noon. The parity is the ICD's, over data the right way up."""
    values = SENT | {"week": 2280, "toe": 13_500, "toc": 13_500, "sent": 35_850 + number, "preamble": 0x8B}
    values |= {"number": number, "data": 1, "page": 56, "klobuchar": KLOBUCHAR} | changes
    words = _words(_place(_LNAV[number - 1] + " preamble=0:8 sent=30:17 number=49:3", values, 300), 10, 30)
    before = 0
    for n, word in enumerate(words):
        for k, (carried, bits) in enumerate(_LNAV_PARITY):
            words[n] |= (sum(word >> 30 - bit for bit in bits) + (before >> 30 - carried)) % 2 << 5 - k
        before = words[n]
    return words


def lnav(gnss=GPS, sv=5, numbers=(1, 2, 3), **changes):
    return [sfrbx(gnss, sv, lnav_words(number, **changes)) for number in numbers]


_GALILEO = SENT | {"week": 1256, "toe": 3580, "toc": 3580, "sent": 215_105, "sv": 5}


def inav(signal=1, numbers=(1, 2, 3, 4, 5), **changes):
    frames = []
    for number in numbers:
        word = _place(_INAV[number - 1], _GALILEO | changes, 128) | number << 122
        even, odd = word >> 16, 1 << 81 | word % 2**16 << 64
        crc = calc_crc24q((even << 82 | odd).to_bytes(25))
        frames.append(sfrbx(GALILEO, 5, [*_words(even << 142 | odd << 46 | crc << 22, 8, 32), 0], signal))
    return frames


def fnav(**changes):
    pages = [_place(table, _GALILEO | changes, 214) | n << 208 for n, table in enumerate(_FNAV, 1)]
    return [sfrbx(GALILEO, 5, _words((p << 24 | calc_crc24q(p.to_bytes(27))) << 18, 8, 32), 3) for p in pages]


def _bch(data):
    register = [0, 0, 0, 0]
    for bit in format(data, "011b"):
        feedback = int(bit) ^ register[3]
        register = [feedback, register[0] ^ feedback, register[1], register[2]]
    return sum(bit << n for n, bit in enumerate(register))


def beidou(sv, start_s=215_070, **changes):
    """D2 for satellites 1 to 5, else D1."""
    tables, step_s = (_D2, 3) if sv <= 5 else (_D1, 6)
    frames = []
    for n, table in enumerate(tables):
        values = SENT | {"week": 924, "toe": 26_550, "toc": 26_550, "preamble": 0x712, "klobuchar": KLOBUCHAR}
        values |= {"sent": start_s + step_s * n, "number": 1 if sv <= 5 else n + 1, "page": n + 1} | changes
        first, *rest = _words(_place(table + _BEIDOU_HEADER + " page=42:4" * (sv <= 5), values, 300), 10, 30)
        rest = [word | _bch(word >> 19) << 4 | _bch(word >> 8 & 0x7FF) for word in rest]
        frames.append(sfrbx(BEIDOU, sv, [first | _bch(first >> 4 & 0x7FF), *rest], signal=int(sv <= 5)))
    return frames


def glonass(frame=0x05E20005, channel=6, **changes):
    """Of R16, as sent from 14:44:30 Moscow time. The highest bit of a field is its sign."""
    values = {"hours": 14, "minutes": 44, "half": 1, "tb": 59, "sv": 16, "gamma": 1, "tau": 2**21 + 20_236}
    values |= {"x": 2**26 + 17_649_508, "y": 13_616_167, "z": 47_273_839, "vx": 2**23 + 2_053_004}
    values |= {"vy": 2_597_094, "vz": 21_860, "ax": 17, "ay": 2, "az": 3, "delta_tau": 4, "age": 2} | changes
    frames = []
    for number, table in enumerate(_STRINGS, 1):
        bits = _place(table, values, 85) | number << 80
        bits |= sum((bits & mask >> 3).bit_count() % 2 << n for n, mask in enumerate(_HAMMING_MASKS))
        bits |= bits.bit_count() % 2 << 7
        frames.append(sfrbx(GLONASS, 16, [*_words(bits << 11, 3, 32), frame], channel=channel))
    return frames
