"""The reference tables of the manual, on whichever page they stand."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def manual():
    return "\n".join(page.read_text() for page in sorted((ROOT / "docs").glob("*.md")))


def key_tables():
    return "".join(re.findall(r"^\| Key \|.*\n(?:\|.*\n)+", manual(), re.M))


def documented_metrics():
    """Each name with its labels."""
    rows = re.findall(r"^\| `(gnssd_\w+)` \|(.*?)\|", manual(), re.M)
    return {(name, frozenset(re.findall(r"\w+", labels))) for name, labels in rows}
