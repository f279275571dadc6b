"""Checks passwords off the event loop, and slows down whoever guesses them."""

from __future__ import annotations

import asyncio
import hmac
import math
import secrets
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from http import HTTPStatus
from weakref import WeakValueDictionary

from gnssd.caster.access import PasswordHash, User
from gnssd.caster.limits import Limits, RefusalError

_REMEMBERED_ADDRESSES = 10_000


@dataclass(slots=True)
class _Failures:
    until_s: float
    attempts: Counter[bytes] = field(default_factory=Counter)


class Logins:
    """Checks logins, and locks out an address that guesses.

    Only different wrong logins lock an address out, and one that is repeated locks out just itself.

    So a rover with a typing error does not shut out those that share its mobile network's address.
    """

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._key = secrets.token_bytes()
        self._proven: dict[PasswordHash, bytes] = {}  # a quick digest of the password that matched
        self._failures: dict[str, _Failures] = {}
        # One login at a time per address, so that it can neither fill the queue nor outrun its lockout.
        self._turns: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._thread = ThreadPoolExecutor(1, "login")

    async def check(self, address: str, claim: str, password: str, candidates: Sequence[User]) -> User:
        """The first of the candidates that has this password. `claim` tells how they were chosen."""
        attempt, proof = self._digest(f"{claim}:{password}"), self._digest(password)
        turn = self._turns.setdefault(address, asyncio.Lock())
        try:
            async with asyncio.timeout(self._limits.request_s):
                await turn.acquire()
        except TimeoutError:
            reason = "Too many logins at once: try again"
            raise RefusalError("logins_busy", HTTPStatus.SERVICE_UNAVAILABLE, reason) from None
        try:
            self._screen(address, attempt)
            in_thread = partial(asyncio.get_running_loop().run_in_executor, self._thread)
            if user := self._recall(proof, candidates) or await in_thread(self._match, password, candidates):
                return user
            raise self._fail(address, attempt)
        finally:
            turn.release()

    def forget_failures(self) -> None:
        """Ends all lockouts. Call it when the users change, since a wrong login may now be right."""
        self._failures.clear()

    def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _digest(self, text: str) -> bytes:
        return hmac.digest(self._key, text.encode(), "sha256")

    def _recall(self, proof: bytes, candidates: Sequence[User]) -> User | None:
        known = (u for u in candidates if hmac.compare_digest(self._proven.get(u.password, b""), proof))
        return next(known, None)

    def _match(self, password: str, candidates: Sequence[User]) -> User | None:
        proof = self._digest(password)
        # A fleet shares a login, which the rover ahead in the queue may just have proven.
        if known := self._recall(proof, candidates):
            return known
        if not candidates:
            PasswordHash().matches(password)  # lest the time taken tell which users exist
        for user in candidates:
            if user.password.matches(password):
                self._proven[user.password] = proof
                return user
        return None

    def _screen(self, address: str, attempt: bytes) -> None:
        failures = self._failures.get(address)
        if failures is None:
            return
        if (left_s := failures.until_s - time.monotonic()) <= 0:
            del self._failures[address]
        elif max(len(failures.attempts), failures.attempts[attempt]) >= self._limits.failed_logins:
            reason = f"Too many failed logins: wait {math.ceil(left_s)} s"
            raise RefusalError("locked_out", HTTPStatus.TOO_MANY_REQUESTS, reason)
        elif attempt in failures.attempts:
            raise self._fail(address, attempt)

    def _fail(self, address: str, attempt: bytes) -> RefusalError:
        fresh = _Failures(time.monotonic() + self._limits.lockout_s)
        self._failures.setdefault(address, fresh).attempts[attempt] += 1
        if len(self._failures) > _REMEMBERED_ADDRESSES:
            del self._failures[next(iter(self._failures))]
        return RefusalError("bad_login", HTTPStatus.UNAUTHORIZED, "Wrong user name or password")
