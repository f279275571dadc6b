"""Runs work on several stations at once, so that a bug set off by one station's data costs only that one."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TypeVar

_T = TypeVar("_T")

# Runs a job for a station, or for "" if it is for several. The daemon's reports a failure, and returns.
Attempt = Callable[[str, Callable[[], None]], None]


def unguarded(station: str, job: Callable[[], None]) -> None:
    job()


def together_or_alone(
    work: Callable[[list[_T]], None], members: list[_T], name: Callable[[_T], str], attempt: Attempt
) -> list[_T]:
    """Tries all members at once, else each alone, and gives those done. Failed work must change no state."""
    done: list[_T] = []

    def run(some: list[_T]) -> None:
        work(some)
        done.extend(some)

    if len(members) > 1:
        attempt("", partial(run, members))
    for member in () if done else members:
        attempt(name(member), partial(run, [member]))
    return done
