"""The names and files in the arguments of the commands that analyse results."""

from __future__ import annotations

import os
from pathlib import Path


def split_name(argument: str) -> tuple[str, str]:
    """Splits [NAME=]PATH, with "" for no name. A path that exists is never split."""
    name, equals, rest = argument.partition("=")
    return (name, rest) if equals and rest and not os.path.lexists(argument) else ("", argument)


def files_in(folder: Path, pattern: str = "**/*") -> list[Path]:
    """Lists a folder's files without hidden ones, such as the draft of a file being replaced."""
    return sorted(path for path in folder.glob(pattern) if path.is_file() and not path.name.startswith("."))
