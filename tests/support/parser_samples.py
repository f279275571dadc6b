"""Small made-up inputs of every format, each of which reads without a warning."""

import bz2
import gzip
import io
import lzma
import random
import zipfile

import hatanaka
import ncompress
import numpy as np

from gnssd.core.products import PreciseClocks
from gnssd.formats import raw
from gnssd.formats.ionex.write import ionex_text
from gnssd.formats.rtcm.framer import Framer
from tests.support import cggtts, product_text, rtcm, sinex, ssr, vtec
from tests.support import rinex_text as rinex
from tests.support.maps import slope_map
from tests.support.rinex_text import as_bytes, labelled
from tests.support.rtcm import NOON


def _observations():
    first = "  2021     3     4     5     0    0.0000000     GLO", "TIME OF FIRST OBS"
    header = rinex.observation_header(
        ("ESBC", "MARKER NAME"),
        ("  3582104.7650   532590.1750  5232755.1430", "APPROX POSITION XYZ"),
        ("        0.2160        0.0000        0.0000", "ANTENNA: DELTA H/E/N"),
        rinex.OBSERVATION_TYPES,
        ("R    2 C1C L1C", "SYS / # / OBS TYPES"),
        ("G   10   1 S1C", "SYS / SCALE FACTOR"),
        ("  1 R07  5", "GLONASS SLOT / FRQ #"),
        ("     1", "RCV CLOCK OFFS APPL"),
        ("    18", "LEAP SECONDS"),
        ("    30.000", "INTERVAL"),
        first,
    )
    sats = {"G05": [2e7, (1e8, "17"), -100.5, 452.5], "R07": [2.1e7, 1.1e8]}
    change = rinex.event(4, ("G    1 C1C", "SYS / # / OBS TYPES"), ("ESBD", "MARKER NAME"))
    eventful = header + rinex.epoch3(0, sats, clock_s=1e-4) + change + rinex.epoch3(30, {"G05": [2e7]}, 1)
    return [
        as_bytes(lines) for lines in (rinex.observation_file(), rinex.observation_file(3, 2.11), eventful)
    ]


def _navigation():
    alpha = "  1.0000E-08  0.0000E+00 -6.0000E-08  0.0000E+00"
    beta = "  9.0000E+04  0.0000E+00 -2.0000E+05  0.0000E+00"
    sets = [(f"GPS{letter} {values}", "IONOSPHERIC CORR") for letter, values in (("A", alpha), ("B", beta))]
    third = rinex.navigation_file(*sets, ("    18", "LEAP SECONDS")) + rinex.navigation_record("C20")
    second = rinex.header(2.11, "N: GPS NAV DATA", (f"  {alpha}", "ION ALPHA"), (f"  {beta}", "ION BETA"))
    second += rinex.navigation_record(" 5", time="21  3  4  6  0  0.0", indent=3)
    fourth = [*rinex.header(4.00, "N: GNSS NAV DATA"), "> EPH E05 INAV", *rinex.navigation_record("E05")]
    rows = (1e-8, 0, -6e-8), (0, 9e4, 0, -2e5), (0, 0)
    fourth += "> ION G05 LNAV", *rinex.navigation_record("", rows)
    return [as_bytes(lines) for lines in (third, second, fourth)]


def _ionex():
    biases = labelled(
        ("DIFFERENTIAL CODE BIASES", "START OF AUX DATA"),
        ("   G01    -7.516     0.007", "PRN / BIAS / RMS"),
        ("   G  ESBC                     1.250     0.050", "STATION / BIAS / RMS"),
        ("DIFFERENTIAL CODE BIASES", "END OF AUX DATA"),
    )
    lines = ionex_text([slope_map(0), slope_map(300)], 300).splitlines()
    end = next(n for n, line in enumerate(lines) if "END OF HEADER" in line)
    return [as_bytes(lines[:end] + biases + lines[end:])]


def _rtcm_payloads():
    rng = random.Random(1)
    stream = [rtcm.date_message(NOON), rtcm.gps_ephemeris(5, NOON), rtcm.glonass_ephemeris(6, NOON + 918)]
    stream += rtcm.beidou_ephemeris(3, NOON + 14), rtcm.galileo_ephemeris(3, NOON)
    stream += rtcm.message(1006, DF025=35821047650, DF026=5325901750, DF027=52327551430), rtcm.message(1230)
    stream += [rtcm.msm(number, NOON, [(5, 2), (6, 8)], more=True, rng=rng) for number in (1077, 1085)]
    stream += rtcm.msm(1124, NOON, rng=rng), rtcm.message(1033), rtcm.message(1029)
    stream += [rtcm.message(1004, rng, [{"DF009": 5}], DF004=rtcm.week_ms(NOON + 1), DF006=1)]
    stream += [rtcm.message(1012, rng, [{"DF038": 6}], DF034=(15 * 3600 - 16) * 1000, DF035=1)]
    return b"".join(stream)


def _ssr():
    values = {"iod": 7, "orbit": (0.1, -1.2), "clock": (-1.5,), "bias": {0: 4.4}, "ura": 9}
    return [
        b"".join(
            ssr.message(content, NOON, {name: values}, igs=igs)
            for content in ("combined", "orbit", "clock", "bias", "ura")
        )
        for name, igs in (("G05", False), ("R06", False), ("C20", True))
    ]


def unframed(stream):
    """Each payload after one byte of length, so that damage gets past the checksum."""
    return b"".join(bytes([len(payload)]) + payload for payload in Framer().feed(stream))


def _compressed(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo("a.rnx"), data, zipfile.ZIP_DEFLATED)
    packed = (
        gzip.compress(data, mtime=0),
        ncompress.compress(data),
        bz2.compress(data),
        lzma.compress(data, preset=0),
    )
    return [*packed, buffer.getvalue(), gzip.compress(buffer.getvalue(), mtime=0)]


def _compact(data):
    """Without the time of compression, so that every run has the same bytes."""
    first, _, rest = hatanaka.rnx2crx(data).split(b"\n", 2)
    return b"\n".join([first, b" " * 60 + b"CRINEX PROG / DATE", rest])


def _chunked(*pieces):
    return b"".join(b"%x\r\n%b\r\n" % (len(piece), piece) for piece in (*pieces, b""))


OBSERVATIONS, NAVIGATION, IONEX = _observations(), _navigation(), _ionex()
COMPRESSED, HATANAKA = _compressed(OBSERVATIONS[0]), [_compact(data) for data in OBSERVATIONS[:2]]
_CLOCKS = PreciseClocks(
    producer="XYZ", start=NOON, interval_s=300, sat=np.array([1, 205]), clock_s=np.full((3, 2), 1e-4)
)
CLOCKS = [as_bytes(product_text.clock_rinex(_CLOCKS, version)) for version in ("3.00", "3.04")]
SP3 = [as_bytes(product_text.sp3([0, 1, 2], system=system)) for system in ("GPS", "UTC")]
ANTEX, BLQ, ERP = ([as_bytes(x)] for x in (product_text.antex(), product_text.ONSALA_BLQ, product_text.ERP))
_SOLUTION = sinex.solution("ESBC", (3582104.7, 532590.1, 5232755.1), "20:177:43200", velocity=(0.01, 0.02, 0))
SINEX = [as_bytes(sinex.sinex(_SOLUTION, sinex.equipment("ESBC", "SIMULATED       NONE", (0.2, 0, 0))))]
DCB = [as_bytes(product_text.dcb("P1-C1", {"G01": 1.5, "R02": -0.7, "G     ESBC": 2.0}))]
BIAS_SINEX = [
    b"""\
%=BIA 1.00 ABC 2020:304:00000 ABC 2020:303:00000 2020:304:00000 A 00000002
+BIAS/SOLUTION
*BIAS SVN_ PRN STATION__ OBS1 OBS2 BIAS_START____ BIAS_END______ UNIT __ESTIMATED_VALUE____ _STD_DEV___
 OSB  G063 G01           C1C       2020:303:00000 2020:304:00000 ns                 10.2500      0.0100
 DSB  G    G   ESBC      C1C  C2W  2020:303:00000 2020:304:00000 ns                 -1.5000      0.0200
-BIAS/SOLUTION
%=ENDBIA
"""
]
CGGTTS = [
    cggtts.text(cggtts.line(), cggtts.line("G10", "002600", 15)).encode(),
    cggtts.text(cggtts.line("8", code=None), version="01").encode(),
]
CLOCK_TABLES = [
    b"Maser against GPS\nmjd;phase (ns)\n60000,0;1,5\n60000,5;2,5\n60001,0;\n",
    b'time,frequency\n"2024-01-31 23:59:00",1e-12\n2024-01-31T23:59:30+00:00,-2e-12\n',
    b"# unix phase\n1700000000 1e-9\n1700000001 nan\n1700000002 3e-9\n",
    b"time_h\tphase_ps\n0\t1.5\n1\t2.5\n",
    b"phase_s\n1.5\n2.5\n",
]
POSITIONS = [
    b"gps_time,station,x_m,y_m,z_m,clock_ns\n2020-06-25T00:00:30,ESBC,3582104.7,532590.1,5232755.1,5\n"
]
KLOBUCHAR_TABLES = [
    b"gps_time;alpha0;alpha1;alpha2;alpha3;beta0;beta1;beta2;beta3\n"
    b"2020-06-25 00:15:00;1,1e-8;0;0;0;90112;0;0;0\n"
]
_FORM = b'"alpha": [1e-8, 0, 0, 0], "beta": [90112, 0, 0, 0]'
KLOBUCHAR_JSON = [
    b'{"gps_time": "2020-06-25T00:15:00", %b, "extended": {%b, "night_s": 5e-9}}' % (_FORM, _FORM)
]
CONFIGURATIONS = [
    b"""\
output: {directory: out}
http: {listen: "127.0.0.1:9710"}
caster: {listen: "[::1]:2101"}
stations:
  0759: &defaults
    source: ntrip://user:word@caster.example:2101/ESBC00DNK0
    position: [3582104.765, 532590.175, 5232755.143] # marker
    timing:
      internal_delay_ns: {GPS C1: 31.0, GAL E5a: 27.0}
      cable_delay_ns: 150.0
  NO:
    <<: *defaults
    source: serial:///dev/ttyUSB0?baud=115200
baselines: [[0759, NO]]
"""
]
BUDGETS = [
    b"- name: Receiver j\n  uncertainty_ns: 0.462\n"
    b"- {name: Counter, coverage_factor: 2, uncertainty_ns: 0.03}\n"
]
LEAP_LISTS = [b"#@ 3991593600\n3644697600 36 # 1 Jul 2015\n3692217600\t37\n"]
RTCM, SSR, VTEC = [_rtcm_payloads()], _ssr(), list(vtec.FRAMES.values())
_FRAME = VTEC[0]
SOURCE_TABLES = [
    b"STR;ESBC;Esbjerg;RTCM 3.3;1077(1);2;GPS;NET;DNK;55.49;8.46;0;0;RX;none;B;N;9600;\r\nENDSOURCETABLE\r\n"
]
_CHUNKED = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n"
REPLIES = [
    b"ICY 200 OK\r\n" + _FRAME * 2,
    _CHUNKED + b"\r\n" + _chunked(_FRAME, _FRAME),
    _CHUNKED + b"Content-Encoding: gzip\r\n\r\n" + _chunked(gzip.compress(_FRAME, mtime=0)),
    b"SOURCETABLE 200 OK\r\nContent-Length: 98\r\n\r\n" + SOURCE_TABLES[0],
    b"HTTP/1.1 401 Unauthorized\r\n\r\n",
]
CAPTURES = [*REPLIES[:2], _chunked(_FRAME, _FRAME), _chunked(gzip.compress(_FRAME, mtime=0))]
GGA = [b"$GPGGA,120000.00,1344.1500000,N,10032.0300000,E,1,08,0.9,75.000,M,-30.0,M,,"]
REQUESTS = [
    b"GET /A%20B?x=1 HTTP/1.1\r\nNtrip-Version: Ntrip/2.0\r\nUser-Agent: NTRIP a\r\n"
    b"Authorization: Basic dTpw\r\nNtrip-GGA: " + GGA[0] + b"\r\n\r\n",
    b"SOURCE word /ESBC\r\nSource-Agent: NTRIP a\r\n\r\n" + _FRAME,
    b"POST http://caster.example:2101/ESBC HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n" + _chunked(_FRAME),
]
RAW = [
    raw.format_header("ESBC")
    + b"".join(raw.format_piece(raw.Piece(_FRAME, n, raw.Break(n))) for n in range(3))
]
