"""CGGTTS files written out by the standard's columns, without gnssd's writer. Their values are made up."""

from gnssd.formats.cggtts import read_cggtts
from gnssd.formats.text import decode_lines

INT_DELAYS = (
    "INT DLY =   32.9 ns (GPS C1)     CAL_ID = 1015-2021",
    "CAB DLY =  155.2 ns",
    "REF DLY =   10.0 ns",
)
LABELS = (
    "SAT CL  MJD  STTIME TRKL ELV AZTH   REFSV      SRSV     REFSYS    SRSYS  DSG IOE MDTR SMDT MDIO SMDI"
)


def summed(text):
    return f"{text}{sum(text.encode()) % 256:02X}"


def line(sat="G08", clock="001000", refsys=-281, elevation=450, ioe=42, code="L1C", mjd=60258):
    """`code=None` gives a line of version 01."""
    return summed(
        f"{sat:>3} FF {mjd} {clock}  780 {elevation:3} 2954    +1513042    +28 {refsys:>11}    +10    3 "
        f"{ioe:03}  192  -49   99  -14 {f' 0  0 {code:>3} ' if code else ''}"
    )


def text(*lines, delays=INT_DELAYS, version="2E", lab="LAB"):
    head = [
        f"{'GGTTS GPS' if version == '01' else 'CGGTTS     GENERIC'} DATA FORMAT VERSION = {version}",
        *("REV DATE = 2023-06-27", "RCVR = MADEUP 1", "CH = 20", "IMS = 99999", f"LAB = {lab}"),
        *("X = +3970727.80 m", "Y = +1018888.02 m", "Z = +4870276.84 m", "FRAME = ITRF", "COMMENTS = NONE"),
        *delays,
        "REF = UTC(LAB)",
    ]
    head.append("CKSUM = " + summed("".join(head) + "CKSUM = ")[-2:])
    labels = LABELS + (" CK" if version == "01" else " FR HC FRC CK")
    return "\n".join([*head, "", labels, "             hhmmss  s  .1dg .1dg    .1ns", *lines, ""])


def read_bytes(data):
    return read_cggtts(decode_lines([data]), "lab.258")


def read_file(path):
    return read_bytes(path.read_bytes())
