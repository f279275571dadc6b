"""What holds for every parser: any split reads the same, and damage raises only our own errors."""

import random
import re

import pytest

from tests.support.parsers import PARSERS, check, outcome

BYTES = [b"", b"\n", b"\r", b" ", b"\0", b"-", b"9", b".", b",", b'"', b"x", b"\xff", "²".encode()]
NUMBERS = [b"", b"0", b"-1", b"nan", b"inf", b"9e300", b"1e-320", b"9" * 20, b"9" * 5000, "๑".encode()]


def damaged(sample, rng):
    """Bytes are changed, as on a bad line; or numbers and lines, as by a bad writer."""
    start = rng.randrange(len(sample) + 1)
    match rng.randrange(6):
        case 0:
            return sample[:start]
        case 1:
            return sample[:start] + rng.choice(BYTES) + sample[start + rng.choice([0, 1, 1, 40]) :]
        case 2:
            return sample[:start] + rng.randbytes(1) + sample[start + 1 :]
        case 3:
            lines = sample.split(b"\n")
            lines[rng.randrange(len(lines))] = rng.choice([b"", rng.choice(lines)])
            return b"\n".join(lines)
    if not (numbers := list(re.finditer(rb" *[-+]?\d[\d.]*(?:[eE][-+]\d+)?", sample))):
        return sample
    number = rng.choice(numbers)
    return sample[: number.start()] + rng.choice(NUMBERS).rjust(len(number[0])) + sample[number.end() :]


@pytest.mark.parametrize("name", PARSERS)
def test_the_samples_are_read_without_a_complaint(name):
    for sample in PARSERS[name].samples:
        assert not re.search(r"^refused|file:|^None$|^\[\]$", outcome(PARSERS[name], [sample]))


@pytest.mark.parametrize("name", PARSERS)
@pytest.mark.slow
def test_damage_reads_the_same_at_any_split_and_raises_only_our_errors(name):
    rng = random.Random(name)
    for _ in range(100):
        data = rng.choice(PARSERS[name].samples)
        for _ in range(rng.choice([1, 1, 2, 4])):
            data = damaged(data, rng)
        check(PARSERS[name], data, [rng.randrange(len(data) + 1) for _ in range(rng.choice([1, 5, 50]))])


@pytest.mark.parametrize(
    ("name", "good", "bad", "words"),
    [
        ("nmea", b",08,", b"," + b"9" * 400 + b",", "refused: .* for a number"),
        ("sinex", b"1.00000000000000e-02", b"9e300".rjust(20), "refused: it holds no station"),
        ("sp3", b"*  2020 10 29 00 15", b"*  2030 10 29 00 15", "file:6: .*more than a week after"),
        ("satellite-clocks", b"G01  2018 07", b"G01  2018 77", "file:5: .*not a date.*XYZ"),
    ],
    ids=["endless digits", "overflow", "a decade of empty epochs", "one bad date"],
)
def test_what_fuzzing_has_found_gets_a_message(name, good, bad, words):
    assert re.search(words, outcome(PARSERS[name], [PARSERS[name].samples[0].replace(good, bad, 1)]))
