"""The processor time per epoch of decoding RTCM 3 captures, beside pyrtcm's. Prints a Markdown table.

    python benchmarks/rtcm_decode.py [FILE...]

Without files it takes real captures in ../shared. gnssd goes from bytes to dated epochs with loss-of-lock
flags. pyrtcm only parses frames that have been found for it; the last column adds its check of their CRC.
The two take turns through each capture, so that a change in the machine's speed meets both alike.
"""

import sys
import time
from pathlib import Path

from pyrtcm import RTCMMessage, calc_crc24q

from gnssd.core.epoch import Epoch
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import GlonassChannels
from gnssd.formats.rtcm.decoder import RtcmDecoder
from gnssd.formats.rtcm.framer import Framer, frame, message_number
from gnssd.formats.rtcm.msm_tables import MSM_NUMBERS

STREAMS = Path(__file__).resolve().parents[2] / "shared/data/streams"
CAPTURES = (
    "australia-cors-2018/week-rollover-STR17.rtcm3",
    "australia-cors-2018/week-rollover-STR24.rtcm3",
    "australia-cors-2018/dropped-packets-STR24.rtcm3",
    "bds-24h-2stations/base_all.rtcm3",
)
PIECE_BYTES = 4096
TURN_BYTES = 16 * PIECE_BYTES


def measure(capture):
    """The epochs, their signals, and the seconds of gnssd, of pyrtcm's parser and of its CRC."""
    decoder, framer = RtcmDecoder(LeapSeconds(), GlonassChannels()), Framer()
    turns = []
    for turn in pieces(capture, TURN_BYTES):
        payloads = framer.feed(turn)
        records, ours_s = timed(decoder.feed, pieces(turn, PIECE_BYTES))
        sizes = [len(record) for some in records for record in some if isinstance(record, Epoch)]
        _, parse_s = timed(parse, payloads)
        _, crc_s = timed(calc_crc24q, [frame(payload) for payload in payloads])
        turns.append((len(sizes), sum(sizes), ours_s, parse_s, crc_s))
    return [sum(turn[column] for turn in turns) for column in range(5)]


def parse(payload):
    RTCMMessage(payload)


def timed(work, items):
    began_s = time.process_time()
    results = [work(item) for item in items]
    return results, time.process_time() - began_s


def pieces(data, size):
    return (data[at : at + size] for at in range(0, len(data), size))


def row(name, capture):
    epochs, signals, ours_s, parse_s, crc_s = measure(capture)
    if not epochs:
        sys.exit(f"{name}: no epochs, or nothing that tells their date")
    numbers = map(message_number, Framer().feed(capture))
    levels = ", ".join(
        sorted({f"MSM{MSM_NUMBERS[number][1]}" for number in numbers if number in MSM_NUMBERS})
    )
    return (
        f"| `{name}` | {levels} | {signals / epochs:.0f} | {1000 * ours_s / epochs:.3f} ms "
        f"| {1000 * parse_s / epochs:.2f} ms | {parse_s / ours_s:.1f} | {(parse_s + crc_s) / ours_s:.1f} |"
    )


def main(paths=()):
    print("| Capture | Messages | Signals an epoch | gnssd | pyrtcm | Times as fast | With pyrtcm's CRC |")
    print("|---|---|---|---|---|---|---|")
    for path in paths or [STREAMS / name for name in CAPTURES]:
        print(row(path.name, path.read_bytes()), flush=True)


if __name__ == "__main__":
    main([Path(argument) for argument in sys.argv[1:]])
