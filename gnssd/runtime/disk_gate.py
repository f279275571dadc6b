"""Pauses the writers while the output's disk is full, and lets them go on once it has room.

Every record that is lost, for that or any other cause, is accounted for here.
"""

from __future__ import annotations

import errno
import logging
import math
import os
import tempfile
import threading
import time as host
from collections import Counter, defaultdict, deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from gnssd.core.errors import ConfigError
from gnssd.core.records import Notice
from gnssd.export.inventory import Inventory, accounting
from gnssd.runtime.journal import Journal
from gnssd.runtime.output_lock import LockedError, OutputLock

log = logging.getLogger(__name__)

SUBJECT = "disk"
MOST_HELD = 20_000  # as many as the writer's queue takes
# These limits are our choice.
_ROOM_BYTES = 1 << 20
_TRUSTED_S = 10
_LOSS_STANDS_S = 3600
NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS

_Job = Callable[[], object]


class Write(NamedTuple):
    """One write to a file. After an OSError, `job` can be run again."""

    subject: str
    job: _Job
    is_record: bool = True  # else it is upkeep, such as a flush, whose failure loses no data
    on_loss: _Job | None = None


class DiskGate:
    """Holds writes while the disk is full.

    For the writer's threads; others may read the attributes. Until `guard`, it only runs jobs.
    """

    def __init__(self) -> None:
        self.paused = False
        self.pauses = 0
        self.lost: Counter[str] = Counter()  # records, by subject
        # By subject and folder: results that were left out, since the files had reached their time.
        self.repeated: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.held: deque[Write] = deque()
        self.lock: OutputLock | None = None  # for `keep_lock`
        self._account: tuple[Inventory, Journal] | None = None
        self._locked_out = False
        self._guarded: tuple[Path, Journal] | None = None
        self._lock, self._resuming = threading.Lock(), False
        self._lost_before = 0
        self._refused_with_room_s = -math.inf

    def guard(self, directory: Path, journal: Journal) -> None:
        self._guarded = directory, journal

    def account(self, inventory: Inventory, journal: Journal) -> None:
        """Starts to report damaged files."""
        self._account = inventory, journal

    def keep_lock(self) -> None:
        """If another process has taken the folder after it was deleted, the writers wait for it to end."""
        if not (self.lock and self._guarded):
            return
        try:
            self.lock.renew()
            self._locked_out = False
        except LockedError:
            with self._lock:
                self._locked_out = self.paused = True
        except ConfigError:  # the folder cannot be written, which the writes report
            return
        text = "another gnssd has taken the output folder: the writers pause until it ends"
        self._guarded[1].judge(SUBJECT, "output_locked", text if self._locked_out else "")

    def run(self, write: Write) -> None:
        with self._lock:
            if held := self.paused:
                self.held.append(write)
            oldest = self.held.popleft() if len(self.held) > MOST_HELD and not self._resuming else None
        if oldest:
            self._give_up(oldest)
        if not held:
            self._try(write)

    def resume(self, attempt: Callable[[str, _Job], None]) -> None:
        """Writes what is held, in order, if there is room. `attempt` runs a job and reports its failure."""
        if not self.paused or self._locked_out or not self._has_room():
            return
        count, refused = len(self.held), False

        def write_next() -> None:
            nonlocal refused
            refused = not self._try(self.held.popleft())

        def is_emptied() -> bool:
            with self._lock:
                self.paused = bool(self.held)
                return not self.paused

        self._resuming = True
        while not (refused or is_emptied()):
            attempt(self.held[0].subject, write_next)
        self._resuming = False
        if not refused:
            lost = self.lost.total() - self._lost_before
            log.warning(
                "%s: there is room again: %d held writes are made, and %d are lost", SUBJECT, count, lost
            )

    def close(self) -> None:
        """Gives up what is still held. Later writes are simply tried."""
        while self.held:
            self._give_up(self.held.popleft())
        paused, self.paused, self._guarded = self.paused, False, None
        if paused:
            log.warning(
                "%s: it is still full: %d records are lost", SUBJECT, self.lost.total() - self._lost_before
            )

    def _try(self, write: Write, *, again: bool = True) -> bool:
        """False if the disk is full, and the write is held. An error that concerns its file alone passes."""
        try:
            self._do(write)
        except OSError as error:
            if self._may_be_full(error):
                if not self._has_room():
                    self._pause(write, error)
                    return False
                if again:  # the room may have come only now
                    return self._try(write, again=False)
                # This file is too large for what is left, or on another disk: it must not hold up the rest.
                self._refused_with_room_s = host.monotonic()
            self._lose(write, "the disk refuses them")
            raise
        return True

    def _do(self, write: Write) -> None:
        if self._account is None:
            write.job()
            return
        inventory, journal = self._account
        with accounting(inventory, partial(journal.note, write.subject)):
            write.job()

    def _may_be_full(self, error: OSError) -> bool:
        just_looked = host.monotonic() - self._refused_with_room_s < _TRUSTED_S
        return self._guarded is not None and error.errno in NO_ROOM and not just_looked

    def _has_room(self) -> bool:
        """By trial, since free space says nothing of quotas, inodes or a disk that has turned read-only."""
        assert self._guarded
        try:
            with tempfile.TemporaryFile(dir=self._guarded[0]) as file:
                os.posix_fallocate(file.fileno(), 0, _ROOM_BYTES)
        except OSError as error:
            return error.errno not in NO_ROOM
        return True

    def _pause(self, write: Write, error: OSError) -> None:
        assert self._guarded
        self.held.appendleft(write)
        if not self.paused:
            self.paused, self.pauses, self._lost_before = True, self.pauses + 1, self.lost.total()
            directory, journal = self._guarded
            text = f"cannot write to {directory}: {error.strerror}; the writers pause until there is room"
            journal.note(SUBJECT, Notice("disk_full", text))

    def _give_up(self, write: Write) -> None:
        """Upkeep is tried even so: a file that is closed or described needs no room for that."""
        if write.is_record:
            self._lose(write, "the writers are paused, and no more can wait")
        elif not self._locked_out:
            with suppress(OSError):
                self._do(write)

    def _lose(self, write: Write, cause: str) -> None:
        if write.is_record:
            self.count_loss(write.subject, cause)
            if write.on_loss:
                write.on_loss()

    def count_loss(self, subject: str, cause: str) -> None:
        """Counts one lost record. For any thread."""
        with self._lock:
            self.lost[subject] += 1
        if self._guarded:
            text = f"records are missing from its files: {cause}"
            self._guarded[1].note(subject, Notice("records_lost", text, _LOSS_STANDS_S))
