"""Coverage-guided fuzzing of our parsers: python benchmarks/fuzz.py [--seconds N] [PARSER...]

It needs `pip install atheris`. Each kind of fault is printed once, with the file that holds its input.
"""

import argparse
import logging
import os
import sys
import tempfile
import time
import traceback
import warnings
import zlib
from pathlib import Path

import atheris

sys.path.insert(0, str(Path(__file__).parents[1]))

with atheris.instrument_imports(include=["gnssd"], enable_loader_override=False):
    from tests.support.parsers import PARSERS, check

HANG_S = 10


def fuzz(name, seconds, folder):
    """Ends the process, as libFuzzer never returns."""
    parser, corpus = PARSERS[name], folder / name
    corpus.mkdir(exist_ok=True)
    for number, sample in enumerate(parser.samples):
        (corpus / f"sample{number}").write_bytes(sample)
    faults, runs = set(), 0

    def run(data):
        nonlocal runs
        runs += 1
        try:
            check(parser, data, cuts=(key := zlib.crc32(data), key >> 8, key >> 16))
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            ours = [frame for frame in frames if "/gnssd/" in frame.filename] or frames
            place = f"{Path(ours[-1].filename).stem}-{ours[-1].lineno}"
            if place not in faults:
                faults.add(place)
                (path := folder / f"{name}-{place}.fault").write_bytes(data)
                print(f"{path}: {error!r:.200}", flush=True)
        if time.process_time() > seconds:
            print(f"{name}: {runs} inputs, {len(faults)} faults", flush=True)
            os._exit(bool(faults))

    os.dup2(os.open(folder / f"{name}.log", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), sys.stderr.fileno())
    atheris.Setup([name, str(corpus), f"-timeout={HANG_S}", f"-artifact_prefix={folder}/{name}-"], run)
    atheris.Fuzz()


def main():
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("names", nargs="*", metavar="PARSER", help=", ".join(PARSERS))
    options.add_argument("--seconds", type=float, default=10, help="of processor time for each parser")
    options.add_argument("--folder", type=Path, help="keeps the corpus for the next run")
    arguments = options.parse_args()
    if unknown := set(arguments.names) - set(PARSERS):
        options.error(f"unknown parser {', '.join(unknown)}")
    folder = arguments.folder or Path(tempfile.mkdtemp(prefix="gnssd-fuzz-"))
    folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("error", RuntimeWarning)
    logging.disable()
    failed = []
    for name in arguments.names or PARSERS:
        if not os.fork():
            fuzz(name, arguments.seconds, folder)
        if os.wait()[1]:
            failed.append(name)
    sys.exit(f"faults in {', '.join(failed)}: see {folder}" if failed else 0)


if __name__ == "__main__":
    main()
