"""Who may read which mountpoint, and who may upload to it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from gnssd.caster.passwords import PasswordHash


def is_named(mountpoint: str, patterns: Iterable[str]) -> bool:
    """In a pattern, * stands for any run of characters."""
    return any(fnmatchcase(mountpoint, pattern) for pattern in patterns)


@dataclass(frozen=True, slots=True)
class User:
    name: str
    password: PasswordHash
    read: tuple[str, ...] = ()
    upload: tuple[str, ...] = ()
    connections: int | None = None  # at one time

    def may(self, mountpoint: str, *, upload: bool) -> bool:
        return is_named(mountpoint, self.upload if upload else self.read)


@dataclass(frozen=True, slots=True)
class Access:
    users: Mapping[str, User] = field(default_factory=dict)
    public: tuple[str, ...] = ("*",)  # read without a login

    def is_public(self, mountpoint: str) -> bool:
        return is_named(mountpoint, self.public)

    def allows(self, user: User | None, mountpoint: str, *, upload: bool) -> bool:
        """`user` may have logged in under earlier rules, and then counts only if its password still does."""
        if not upload and self.is_public(mountpoint):
            return True
        if user is None or (current := self.users.get(user.name)) is None:
            return False
        return current.password == user.password and current.may(mountpoint, upload=upload)
