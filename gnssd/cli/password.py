"""`gnssd password`: hashes a caster user's password."""

from __future__ import annotations

import sys

import typer

from gnssd.core.errors import ConfigError, FormatError

_LONGEST_BYTES = 1024


def password() -> None:
    """Hash a caster user's password, for `password_hash`. It is asked for, or read from standard input."""
    from gnssd.caster.access import PasswordHash

    if sys.stdin.isatty():
        text = typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        text = _piped()
    if not (text := text.strip()) or not text.isprintable():
        raise ConfigError("give the password alone, on one line")
    if " " in text or not text.isascii():
        typer.echo("Warning: some receivers cannot send a blank, or a character outside ASCII.", err=True)
    typer.echo(PasswordHash.of(text).format())


def _piped() -> str:
    from gnssd.formats.text import decode_text

    data = sys.stdin.buffer.read(_LONGEST_BYTES + 1)
    if len(data) > _LONGEST_BYTES:
        raise FormatError(f"a password has at most {_LONGEST_BYTES} bytes", file="standard input")
    return decode_text(data)
