"""Reads passwords and tokens from a key, a file, a systemd credential or the environment."""

from __future__ import annotations

import os
from pathlib import Path

from gnssd.config.source import CredentialsConfig
from gnssd.core.errors import ConfigError
from gnssd.formats.text import decode_text

CREDENTIALS = Path("/etc/gnssd/credentials")
_CREDENTIAL_PREFIX = "gnssd_"  # the unit loads that folder under this name
_LONGEST_BYTES = 16_384


class UnusableKeyError(ConfigError):
    def __init__(self, key: str, cause: str) -> None:
        super().__init__(f"{key}: {cause}")
        self.key, self.cause = key, cause


def secret_of(config: CredentialsConfig, kind: str) -> str | None:
    """Reads a secret from the key `kind`, such as "password", or from its _file, _credential or _env."""
    if path := getattr(config, key := f"{kind}_file"):
        return _line_in(path, key, kind)
    if name := getattr(config, key := f"{kind}_credential"):
        return _line_in(credential_path(name), key, kind)
    if variable := getattr(config, key := f"{kind}_env"):
        if variable not in os.environ:
            raise UnusableKeyError(key, "that environment variable is not set")
        return os.environ[variable]
    return secret.get_secret_value() if (secret := getattr(config, kind)) else None


def secret_text(path: Path, key: str) -> str:
    """Reads a secret's file. Returns nothing for a file that is too long to be one."""
    try:
        with path.open("rb") as file:
            data = file.read(_LONGEST_BYTES + 1)
    except OSError as error:
        raise UnusableKeyError(key, f"{path}: cannot be read: {error.strerror}") from None
    return decode_text(data).strip() if len(data) <= _LONGEST_BYTES else ""


def _line_in(path: Path, key: str, kind: str) -> str:
    if not (line := secret_text(path, key)) or not line.isprintable():
        raise UnusableKeyError(key, f"{path}: must hold the {kind} alone, on one line")
    return line


def credential_path(name: str) -> Path:
    """Finds a systemd credential: the service's copy or, for `gnssd check` as root, the original."""
    if folder := os.environ.get("CREDENTIALS_DIRECTORY"):
        return Path(folder) / f"{_CREDENTIAL_PREFIX}{name}"
    return CREDENTIALS / name
