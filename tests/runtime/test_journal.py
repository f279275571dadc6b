from types import SimpleNamespace

from gnssd.core.records import Notice
from gnssd.runtime import journal as journal_module
from gnssd.runtime.journal import Journal


def test_repeats_are_all_counted_but_logged_every_ten_minutes(caplog, monkeypatch):
    clock = iter([0, 1, 2, 599, 601])
    monkeypatch.setattr(journal_module, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    journal = Journal()
    for subject in "AABAA":
        journal.note(subject, Notice("crc_failure", "100% bad"))
    assert journal.counts() == {("A", "crc_failure"): 4, ("B", "crc_failure"): 1}
    assert caplog.messages == [
        "A: 100% bad",
        "B: 100% bad",
        "A: 100% bad (and 2 like it since the last report)",
    ]
