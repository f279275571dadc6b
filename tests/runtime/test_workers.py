import asyncio
import threading

import pytest

from gnssd.core.errors import FormatError
from gnssd.runtime.journal import Journal
from gnssd.runtime.workers import ThreadWorker


@pytest.mark.parametrize(
    ("error", "kind"),
    [
        (OSError(28, "full"), "write_failed"),
        (FormatError("bad"), "job_failed"),
        (KeyError(), "internal_error"),
    ],
)
def test_a_failed_job_is_reported_and_the_next_runs(error, kind):
    def fail():
        raise error

    journal, done = Journal(), []
    worker = ThreadWorker("writer", journal, 5)
    worker.submit("A", fail)
    worker.submit("B", lambda: done.append("B"))
    worker.close()
    assert (journal.counts(), done) == ({("A", kind): 1}, ["B"])


def test_jobs_for_a_hung_thread_are_dropped_and_counted():
    journal, begun, freed, done = Journal(), threading.Event(), threading.Event(), []
    worker = ThreadWorker("writer", journal, 2, patience_s=0.01)
    worker.submit("A", lambda: (begun.set(), freed.wait()))
    begun.wait()
    for number in range(5):
        worker.submit("A", lambda number=number: done.append(number))
    freed.set()
    worker.close()
    assert (journal.counts(), done) == ({("A", "work_dropped"): 3}, [0, 1])


async def test_a_job_runs_even_if_its_caller_is_cancelled():
    journal, freed, done = Journal(), threading.Event(), []
    worker = ThreadWorker("station", journal, 2)
    worker.submit("A", freed.wait)
    caller = asyncio.create_task(worker.run("B", lambda: done.append("B")))
    await asyncio.sleep(0)
    caller.cancel()
    await asyncio.wait([caller])
    freed.set()
    await asyncio.to_thread(worker.close)
    assert (journal.counts(), done) == ({}, ["B"])
