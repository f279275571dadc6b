"""Which label a header line means, when its own is misspelt or cut."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection

_SHORTEST_PREFIX = 6
_SIMILAR = 0.85


def meant_label(text: str, wanted: Collection[str], others: Collection[str] = ()) -> str | None:
    """The one label of `wanted` that the text can mean. `others` are labels that it is not taken for."""
    key, labels = _letters(text), {_letters(label): label for label in (*others, *wanted)}
    if key in labels:
        meant = [labels[key]]
    elif len(key) < _SHORTEST_PREFIX:
        return None
    else:
        keys = [k for k in labels if k.startswith(key)] or difflib.get_close_matches(key, labels, 1, _SIMILAR)
        meant = [labels[k] for k in keys]
    meant = [label for label in meant if label in wanted]
    return meant[0] if len(meant) == 1 else None


def misspelt(text: str, label: str) -> str:
    return f"the label {text[:30]!r} is read as {label}"


def _letters(text: str) -> str:
    return re.sub(r"[^A-Z0-9]", "", text.upper())
