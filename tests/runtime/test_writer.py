import os
import threading
from functools import partial

import pytest

from gnssd.export.files import sync
from gnssd.runtime.journal import Journal
from gnssd.runtime.workers import Writer
from tests.support.daemon import eventually


@pytest.fixture
def disk(monkeypatch):
    """Every sync waits until this is set."""
    freed = threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: freed.wait())
    yield freed
    freed.set()


def test_a_sync_holds_up_only_its_own_subject_and_the_trailing_one(disk):
    writer, done = Writer(Journal(), 100, trailing={"last"}), []
    writer.submit("A", partial(sync, 0))
    for subject in "A", "last", "B":
        writer.submit(subject, partial(done.append, subject))
    eventually(lambda: done == ["B"] and writer.backlog == 3)
    disk.set()
    writer.close()
    assert done == ["B", "A", "last"]


def test_more_syncs_than_threads_keep_each_subjects_order(disk):
    writer, done = Writer(Journal(), 10_000, trailing={0}), {subject: [] for subject in range(100)}
    for number in range(10):
        for subject, own in done.items():
            writer.submit(subject, lambda own=own, number=number: (sync(0), own.append(number)))
    eventually(lambda: writer.busy_s > 0.05)
    assert not writer.is_computing
    disk.set()
    writer.close()
    assert all(own == list(range(10)) for own in done.values())


def test_jobs_for_a_hung_disk_are_dropped_and_a_failure_is_reported(disk):
    journal, done = Journal(), []
    writer = Writer(journal, 3, patience_s=0.01)
    writer.submit("A", partial(sync, 0))
    writer.submit("A", lambda: 1 / 0)
    for number in range(3):
        writer.submit("A", partial(done.append, number))
    disk.set()
    writer.close()
    assert (journal.counts(), done) == ({("A", "work_dropped"): 2, ("A", "internal_error"): 1}, [0])
