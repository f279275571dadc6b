"""The processor time per epoch of decoding RTCM 3 captures, beside pyrtcm's: rtcm_decode.py FILE..."""

import sys
import time
import timeit
from pathlib import Path

from pyrtcm import RTCMMessage

from gnssd.core.epoch import Epoch
from gnssd.core.leap import LeapSeconds
from gnssd.core.signals import GlonassChannels
from gnssd.formats.rtcm.decoder import RtcmDecoder
from gnssd.formats.rtcm.framer import Framer


def decode(capture):
    decoder = RtcmDecoder(LeapSeconds(), GlonassChannels())
    pieces = (capture[at : at + 4096] for at in range(0, len(capture), 4096))
    return sum(isinstance(record, Epoch) for piece in pieces for record in decoder.feed(piece))


def parse_with_pyrtcm(capture):
    for payload in Framer().feed(capture):
        RTCMMessage(payload)


def seconds(work, capture, repeat):
    return min(timeit.repeat(lambda: work(capture), timer=time.process_time, repeat=repeat, number=1))


for path in map(Path, sys.argv[1:]):
    capture = path.read_bytes()
    epochs = decode(capture) or sys.exit(f"{path}: no epochs, or nothing that tells their date")
    ours_ms, theirs_ms = (
        1000 * s / epochs for s in (seconds(decode, capture, 3), seconds(parse_with_pyrtcm, capture, 1))
    )
    print(
        f"{path.name}: {ours_ms:.2f} ms an epoch, pyrtcm {theirs_ms:.1f} ms, {theirs_ms / ours_ms:.0f} times"
    )
