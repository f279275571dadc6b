"""The caster's users, their password hashes, and which mountpoints they may read or upload to."""

from __future__ import annotations

import hashlib
import hmac
import re
import secrets
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase

# No commas, so that it needs no quotes in YAML.
_FORM = re.compile(r"scrypt:([1-9]\d{0,8}):([1-9]\d?):([1-9]\d?)\$([A-Za-z0-9]{8,64})\$([0-9a-f]{64})")
_DIGEST_BYTES = 32
_SALT_BYTES = 12
_BLOCK_BYTES = 128
_MOST_BYTES = 1 << 27


@dataclass(frozen=True, slots=True, kw_only=True)
class PasswordHash:
    """A password as a scrypt hash (RFC 7914), written `scrypt:N:r:p$salt$digest`.

    Making and matching one take tens of milliseconds. The default matches no password.
    """

    # RFC 7914's cost for a login. A dearer one would keep a fleet waiting after each restart.
    n: int = 1 << 14
    r: int = 8
    p: int = 1
    salt: str = field(default="", repr=False)
    digest: bytes = field(default=b"", repr=False)

    @classmethod
    def of(cls, password: str) -> PasswordHash:
        salted = cls(salt=secrets.token_hex(_SALT_BYTES))
        return replace(salted, digest=salted._derive(password))

    @classmethod
    def parse(cls, text: str) -> PasswordHash:
        """Parses the written form. Its ValueError never repeats the text, which may be the password."""
        parts = _FORM.fullmatch(text.strip())
        if parts is None:
            raise ValueError("must be the whole line that `gnssd password` prints, not the password itself")
        n, r, p = (int(number) for number in parts.groups()[:3])
        if n.bit_count() != 1 or not 1 < n < 1 << 16 * r or _BLOCK_BYTES * n * r * p > _MOST_BYTES:
            raise ValueError("has a cost that is not allowed: make it again with `gnssd password`")
        return cls(n=n, r=r, p=p, salt=parts[4], digest=bytes.fromhex(parts[5]))

    def format(self) -> str:
        return f"scrypt:{self.n}:{self.r}:{self.p}${self.salt}${self.digest.hex()}"

    def matches(self, password: str) -> bool:
        return hmac.compare_digest(self._derive(password), self.digest)

    def _derive(self, password: str) -> bytes:
        return hashlib.scrypt(
            password.encode(),
            salt=self.salt.encode(),
            n=self.n,
            r=self.r,
            p=self.p,
            maxmem=2 * _MOST_BYTES,
            dklen=_DIGEST_BYTES,
        )


def is_named(mountpoint: str, patterns: Iterable[str]) -> bool:
    """Whether a mountpoint matches a pattern, in which * stands for any run of characters."""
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
        """Whether the user may read or upload.

        `user` may have logged in under earlier rules, and then counts only if its password still does.
        """
        if not upload and self.is_public(mountpoint):
            return True
        if user is None or (current := self.users.get(user.name)) is None:
            return False
        return current.password == user.password and current.may(mountpoint, upload=upload)
