"""The main speed figures of docs/validation/performance.md, in about an hour. Give it an idle machine.

    python benchmarks/performance.py

It needs RTKLIB and the real data in ../shared.
"""

import network
import ppp
import rinex_convert
import rtcm_decode

# Stations, whether they do PPP, and the seconds over which their epochs arrive.
CASES = (1, False, 0), (30, False, 0), (100, False, 0), (300, False, 0), (300, True, 0)


def show(rows):
    for row in rows:
        print("|", " | ".join(map(str, row)), "|", flush=True)


def main():
    print("Decoding\n")
    rtcm_decode.main()
    print("\nRTCM to RINEX\n")
    rinex_convert.main()
    print("\nPPP of a day at 30 s\n")
    show(ppp.speed())
    print("\nThe live daemon\n")
    show(network.table(CASES))


if __name__ == "__main__":
    main()
