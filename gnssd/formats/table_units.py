"""Finds the unit that a column's heading states, in any spelling."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache
from typing import Literal, NamedTuple

from gnssd.core.time import DAY_S, HOUR_S

UnitKind = Literal["time", "hertz", "ratio", "other"]


class Unit(NamedTuple):
    kind: UnitKind
    factor: float  # to seconds, hertz or a fraction
    text: str

    def equals(self, other: Unit) -> bool:
        return self.kind == other.kind and abs(self.factor / other.factor - 1) < 1e-9


_PREFIXES = {"": 1.0, "m milli": 1e-3, "u micro": 1e-6, "n nano": 1e-9, "p pico": 1e-12, "f femto": 1e-15}
_THAI_PREFIXES = {"": 1.0, "มิลลิ": 1e-3, "ไมโคร": 1e-6, "นาโน": 1e-9, "พิโก": 1e-12}
_SPELLINGS: dict[UnitKind, dict[str, float]] = {
    "time": {
        **{
            prefix + second: factor
            for prefixes, factor in _PREFIXES.items()
            for prefix in prefixes.split(" ")
            for second in ("s", "sec", "secs", "second", "seconds")
        },
        **{f"{prefix}วินาที": factor for prefix, factor in _THAI_PREFIXES.items()},
        "min mins minute minutes นาที": 60,
        "h hr hrs hour hours ชั่วโมง": HOUR_S,
        "d day days วัน": DAY_S,
    },
    "hertz": {
        "uhz microhertz": 1e-6,
        "millihertz": 1e-3,
        "hz hertz": 1,
        "khz kilohertz": 1e3,
        "mhz megahertz": 1e6,
        "ghz gigahertz": 1e9,
    },
    "ratio": {
        "fraction fractional": 1,
        "% percent": 1e-2,
        "ppm": 1e-6,
        "ppb": 1e-9,
        "ppt": 1e-12,
        "ppq": 1e-15,
    },
    "other": {
        "m cm mm km meter meters metre metres ° deg degree degrees rad mrad radian radians cycle cycles ui "
        "ticks week weeks month months year years yr": 1
    },
}
_UNITS = {
    word: Unit(kind, factor, word)
    for kind, spellings in _SPELLINGS.items()
    for words, factor in spellings.items()
    for word in words.split()
}
_RESPELLED = {
    r"\bmHz|(?<=_)mHz": "millihertz",
    r"(?<=[a-z]{2})(?=[A-Z])": " ",  # phaseNs, but neither nS nor kHz
    r"(?i)(milli|micro|nano|pico|femto)[-_ ]+(?=sec)": r"\1",
    r"(?i)parts per ([mbtq])[a-z]*illion": r"pp\1",
    r"(?i)(?<![\d.])(?:10\s*(?:\^|\*\*)?|(?<![^\W_x])1?e)[({]?-(\d\d?)(?!\d)}?": r" 1e-\1 ",
}
_TOKEN = re.compile(r"\d+(?:\.\d+)?(?:e[-+]?\d+)?|[a-z]+\d*|[/%°^]|[^\x00-\x7f\s]+")
_FACTOR = re.compile(r"1e-\d\d?|0\.0{0,20}1")
_BRACKETS = re.compile(r"[(\[{<]([^(\[{<]*)[)\]}>]")
_MENTION = re.compile(r"(?:\bin\s|\bunits?\b|[(\[_:=,]|^\W*)\W*([^\W\d_]+|1e-\d+)", re.IGNORECASE)


def words_of(heading: str) -> list[str]:
    """A heading's words in lower case, with a power of ten as one word."""
    text = unicodedata.normalize("NFKC", heading).replace("\N{MINUS SIGN}", "-")
    text = text.replace("\N{GREEK SMALL LETTER MU}", "u").replace("\N{MULTIPLICATION SIGN}", " ")
    for pattern, spelling in _RESPELLED.items():
        text = re.sub(pattern, spelling, text)
    return _TOKEN.findall(re.sub(r"(?<=\b0),(?=\d)", ".", text.lower()))


@lru_cache(maxsize=256)
def unit_in(heading: str) -> Unit | None:
    """Brackets go before the rest. Units that make no sense together give one of the kind "other"."""
    for inside in reversed(_BRACKETS.findall(heading)):
        if unit := _unit(words_of(inside), is_bracketed=True):
            outside = words_of(heading.replace(inside, ""))
            powers = [word for word in outside if _is_power(word)]
            return _unit([*powers, *words_of(inside)], is_bracketed=True) if powers else unit
    return _unit(words_of(heading), is_bracketed=False)


def unit_named(text: str) -> Unit | None:
    """The unit, if the text is a unit and nothing else."""
    is_all = all(word in _UNITS or word in ("/", "per") or word[0].isdigit() for word in words_of(text))
    return unit_in(f"({text.strip('()[]')})") if is_all else None


def units_mentioned(line: str) -> list[Unit]:
    """The units in a title or comment, as in "phase in ns" or "unit: ppb", but not in "every 10 ms"."""
    return [unit for word in _MENTION.findall(line) if (unit := unit_named(word))]


def _is_power(word: str) -> bool:
    return word == "^" or bool(re.fullmatch(r"[\d.]+e.*", word))


def _unit(words: list[str], *, is_bracketed: bool) -> Unit | None:
    factor, units, is_rate, is_clear = 1.0, list[Unit](), False, True
    for before, word in zip(["", *words], words, strict=False):
        is_counted = before[:1].isdigit() and not _FACTOR.fullmatch(before)
        if _FACTOR.fullmatch(word):
            factor *= float(word)
        elif _is_power(word):  # "x 1e9" may be what was done to the values, or what is left to do
            is_clear = False
        elif word in _UNITS and is_counted:  # "10 MHz" describes, but "(100 ps)" is a unit
            if is_bracketed and _UNITS[word].kind == "time" and re.fullmatch("10{0,9}", before):
                units.append(_UNITS[word]._replace(factor=float(before) * _UNITS[word].factor))
        elif word in _UNITS and (is_bracketed or len(word) > 1 or word == words[-1]):
            is_rate |= bool(units) and before in ("/", "per")
            units.append(_UNITS[word])
    text = " ".join(word for word in words if word in _UNITS or word == "/" or _is_power(word)).strip("/ ")
    units = [unit for unit in units if not unit.text.startswith("fraction")] or units
    if is_clear and is_rate and len(units) == 2 and units[0].kind == units[1].kind != "other":
        return Unit("ratio", factor * units[0].factor / units[1].factor, text)
    if not is_clear or any(not unit.equals(units[0]) for unit in units):
        return Unit("other", 1, text)
    if units:
        return Unit(units[0].kind, factor * units[0].factor, text)
    return Unit("ratio", factor, text) if factor != 1 else None
