"""The NTRIP server: answers with the source table or a stream, or takes an upload."""

from __future__ import annotations

import ssl
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from http import HTTPStatus

from gnssd.caster.access import Access, User
from gnssd.caster.client import Rover
from gnssd.caster.connection import Connection, subscriber
from gnssd.caster.limits import Limits, RefusalError
from gnssd.caster.listener import Listener
from gnssd.caster.logins import Logins
from gnssd.caster.mountpoint import Mountpoint
from gnssd.caster.sessions import Inlet, Session
from gnssd.formats.ntrip.messages import Request, format_table_reply
from gnssd.formats.ntrip.sourcetable import format_sourcetable

_TABLE_LIFE_S = 1.0  # so that asking for it again and again costs little


class Caster:
    def __init__(self, limits: Limits | None = None, access: Access | None = None) -> None:
        self.limits = limits or Limits()
        self.mountpoints: dict[str, Mountpoint] = {}
        self.inlets: dict[str, Inlet] = {}  # where stations may upload
        self.listener = Listener(self.limits, self._serve)
        self.turned_away = self.listener.turned_away
        self._access = access or Access()
        self._logins = Logins(self.limits)
        self._sessions: set[Session] = set()
        self._per_user: Counter[str] = Counter()
        self._table: tuple[float, str] | None = None  # with the time of its making

    def add(self, mountpoint: Mountpoint) -> None:
        if mountpoint.name in self.mountpoints:
            raise ValueError(f'there is a mountpoint "{mountpoint.name}" already')
        self.mountpoints[mountpoint.name], self._table = mountpoint, None

    def remove(self, name: str) -> None:
        """Withdraws a mountpoint, and ends its clients' streams."""
        self._table = None
        for client in self.mountpoints.pop(name).clients:
            client.end()

    def set_access(self, access: Access) -> None:
        """Replaces the users. Those who have lost their password or their right are cut off."""
        self._access, self._table = access, None
        self._logins.forget_failures()
        for session in self._sessions:
            request = session.request
            if not access.allows(session.user, request.mountpoint, upload=request.is_upload):
                self.listener.count("revoked", session.connection.host)
                session.connection.close()

    def rovers(self) -> list[Rover]:
        """For any thread. The longest connected come first."""
        rovers = filter(None, (session.rover() for session in self._sessions.copy()))
        return sorted(rovers, key=lambda rover: -rover.connected_s)

    async def start(self, host: str, port: int, tls: Callable[[], ssl.SSLContext] | None = None) -> int:
        """Listens on one more address, and returns the port. Raises OSError if it cannot be had."""
        return await self.listener.start(host, port, tls)

    async def close(self) -> None:
        """Stops listening, and gives the clients a moment to take what has been published."""
        for session in self._sessions:
            if session.client:
                session.client.end()
        await self.listener.close()
        self._logins.close()

    async def _serve(self, connection: Connection, request: Request, rest: bytes) -> None:
        name = request.mountpoint
        if request.method != "GET" and not request.is_upload:
            raise RefusalError("bad_method", HTTPStatus.NOT_IMPLEMENTED, "Use GET, POST or SOURCE")
        if self._wants_table(request):
            if name:
                self.listener.count("unknown_mountpoint", connection.host)
            await connection.say_and_end(
                format_table_reply(request, self._source_table()), self.limits.request_s
            )
            return
        self._check_offered(request)
        session = Session(connection, request, await self._log_in(connection, request), self.limits)
        self._check_offered(request)  # again, since the login took time
        with self._registered(session):
            if request.is_upload:
                await session.upload(self.inlets[name], rest)
            elif cause := await session.stream(self.mountpoints[name], rest):
                self.listener.count(cause, connection.host)

    def _wants_table(self, request: Request) -> bool:
        """Version 1 has no other way to say that a mountpoint is unknown."""
        if request.is_upload or request.mountpoint in self.mountpoints:
            return False
        return not request.mountpoint or (request.version == 1 and request.is_from_ntrip_program)

    def _check_offered(self, request: Request) -> None:
        if request.mountpoint not in (self.inlets if request.is_upload else self.mountpoints):
            reason = "No station uploads under this name" if request.is_upload else "No such mountpoint"
            raise RefusalError("unknown_mountpoint", HTTPStatus.NOT_FOUND, reason)

    async def _log_in(self, connection: Connection, request: Request) -> User | None:
        """A public mountpoint does not look at the login, since many clients always send one."""
        name, upload, users = request.mountpoint, request.is_upload, self._access.users
        if self._access.allows(None, name, upload=upload):
            return None
        if (login := request.login) is None:
            raise RefusalError("no_login", HTTPStatus.UNAUTHORIZED, "This needs a user name and a password")
        if login.user is None:
            claim, candidates = f":{name}", [user for user in users.values() if user.may(name, upload=True)]
        else:
            claim, candidates = login.user, [users[login.user]] if login.user in users else []
        user = await self._logins.check(subscriber(connection.host), claim, login.password, candidates)
        if not self._access.allows(user, name, upload=upload):
            reason = f"This user may not {'upload to' if upload else 'read'} this mountpoint"
            raise RefusalError("forbidden", HTTPStatus.FORBIDDEN, reason)
        if user.connections and self._per_user[user.name] >= user.connections and not self._make_room(user):
            reason = f"At most {user.connections} connection(s) for this user"
            raise RefusalError("too_many_for_user", HTTPStatus.TOO_MANY_REQUESTS, reason)
        return user

    def _make_room(self, user: User) -> bool:
        """A rover that calls again must not be shut out by the connection that it has closed."""
        for session in self._sessions:
            if session.may_have_left and session.user and session.user.name == user.name:
                session.may_have_left = False
                session.connection.close()
                return True
        return False

    @contextmanager
    def _registered(self, session: Session) -> Iterator[None]:
        name = session.user.name if session.user else ""
        self._sessions.add(session)
        self._per_user[name] += 1
        try:
            yield
        finally:
            self._sessions.remove(session)
            self._per_user[name] -= 1

    def _source_table(self) -> str:
        now_s = time.monotonic()
        if self._table is None or now_s - self._table[0] > _TABLE_LIFE_S:
            entries = (
                replace(mountpoint.entry, authentication="N" if self._access.is_public(name) else "B")
                for name, mountpoint in self.mountpoints.items()
            )
            self._table = now_s, format_sourcetable(entries)
        return self._table[1]
