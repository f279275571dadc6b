import logging
import sys

from gnssd.service.logs import BURST_LINES, LineFormat, RateLimit


def record(text, level=logging.WARNING, line=1, error=None):
    return logging.LogRecord("gnssd", level, "source.py", line, "%s", (text,), error)


def test_a_peers_words_cannot_forge_a_line():
    assert LineFormat(journal=True).format(record("no\n<0>panic\x1b[2J")) == r"<4>no\n<0>panic\x1b[2J"


def test_each_line_of_a_traceback_has_its_priority():
    try:
        raise ValueError("bug")
    except ValueError:
        text = LineFormat(journal=True).format(record("failed", logging.ERROR, error=sys.exc_info()))
    assert {line[:3] for line in text.splitlines()} == {"<3>"}
    assert text.endswith("<3>ValueError: bug")


def test_a_flood_is_cut_and_counted_and_silences_nothing_else():
    now_s = [0.0]
    limit = RateLimit(lambda: now_s[0])
    assert sum(limit.filter(record("again")) for _ in range(BURST_LINES + 25)) == BURST_LINES
    assert limit.filter(record("other", line=2))
    now_s[0] += 1
    assert limit.filter(later := record("again"))
    assert LineFormat(journal=False).format(later).endswith("again (25 lines before this one were left out)")
