"""Spoils one station of a simulated four in many more ways than the tests have time for.

    python -m benchmarks.bad_station 0 200

It prints a line for each seed from the first up to the second, and exits with 1 if any fault did harm.
"""

import logging
import sys
import tempfile
from pathlib import Path

from tests.support.bad_station import BAD, breaches, draw_fault, outcome


def play(fault):
    with tempfile.TemporaryDirectory() as folder:
        return outcome(Path(folder), fault)


def main(first, end):
    logging.disable(logging.CRITICAL)
    sound, harmful = play(None), 0
    print(f"Sound: the rover is at most {max(sound.rover_m.values()):.1f} m off")
    for seed in range(first, end):
        spoilt = play(fault := draw_fault(seed))
        kinds = sorted(kind for subject, kind in spoilt.notices - sound.notices if subject == BAD)
        harmful += bool(found := breaches(spoilt, sound))
        print(seed, fault, *kinds, "HARM: " + "; ".join(found[:4]) if found else "", flush=True)
    print(f"{harmful} of {end - first} faults did harm")
    return harmful > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
