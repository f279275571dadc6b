"""Columns of numbers, as a counter's program, a spreadsheet or a person saved them."""

from __future__ import annotations

import csv
import math
import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise, zip_longest

from gnssd.core.errors import FormatError
from gnssd.formats.product_text import read_number
from gnssd.formats.text import UnendedLine

_SAMPLE_LINES = 1000
_MOST_LINES_ABOVE = 10_000
_FEWEST_FOR_A_FORM, _MOST_FOR_A_FORM = 5, 100  # rows that show how the last one should end
_COMMENT = re.compile(r"(?:#(?!N/A)|%|//|!)\s*")
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ED][-+]?\d+)?"
_DATE = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}(?:T[\d:.,]+\S*)?|\d\d?:\d\d[\d:.,]*"
_GAP = r"nan|n/?a|#n/a|null|none|-|"
_STARTS_AS_DATA = re.compile(rf"[\s\"',;|]*(?:{_NUMBER}|{_DATE}|nan|#n/a)(?:[\s\"',;|]|$)", re.IGNORECASE)
_WORD = re.compile(r"(?!nan|null|none|utc)(?<![^\W\d])[^\W\d]{3}", re.IGNORECASE)
_IS_GAP = re.compile(_GAP, re.IGNORECASE)
_IS_NUMBER = re.compile(_NUMBER, re.IGNORECASE)
_IS_DECIMAL = re.compile(r"[-+]?\d*[.,]\d+(?:E[-+]?\d+)?", re.IGNORECASE)
_IS_UNIT = re.compile(r"[(\[].*[)\]]|[munpµ]?s|M?Hz|min|h|d|-|", re.IGNORECASE)
_DATE_THEN_TIME = re.compile(r"(\d{4}[-/]\d\d[-/]\d\d)[\"' ,;\t|]+(\d\d?:\d\d)")
_UNIT_APART = re.compile(r"(?<!\s)\s+(?=[(\[/])|(?<=/)\s+")
_ENDING = re.compile(r"([.,]\d*)?([ED][-+]?\d*)?$", re.IGNORECASE)


class PlainTable:
    """Comments and a title are passed over. `names` is empty if no line names the columns."""

    def __init__(self, lines: Iterable[str]) -> None:
        self.cut_line: int | None = None  # known after `rows`
        self._unended_line = 0
        self._lines = self._filled(lines)
        above: list[str] = []
        for first in self._lines:
            if _STARTS_AS_DATA.match(first[1]) and not _is_title(first[1]):
                break
            above.append(first[1])
            if len(above) > _MOST_LINES_ABOVE:
                raise FormatError(f"it has no line of numbers among its first {_MOST_LINES_ABOVE}")
        else:
            raise FormatError("it has no line of numbers, and is neither CGGTTS nor clock RINEX")
        self._sample = [first, *islice(self._lines, _SAMPLE_LINES)]
        self._above = set(above)
        data = [line for _, line in self._sample if _STARTS_AS_DATA.match(line)]
        self._delimiter = _delimiter(data, above[-1] if above else "", first[0])
        self._decimal_mark = ""
        self.first_line, self.first_row = first[0], self._cells(first[1])
        self.names = self._names(above)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        width = len(self.names or self.first_row)
        earlier: deque[list[str]] = deque(maxlen=_MOST_FOR_A_FORM)
        for number, line in chain(self._sample, self._lines):
            # Files that were joined repeat their title and header.
            if _COMMENT.match(line) or line in self._above:
                continue
            cells = self._cells(line)
            if number == self._unended_line and _is_cut(cells, earlier):
                self.cut_line = number
                return
            earlier.append(cells)
            if len(cells) > width or (len(cells) < width and not self._delimiter):
                raise FormatError(f"the row has {len(cells)} cells, and the table {width} columns", number)
            yield number, cells + [""] * (width - len(cells))

    def number(self, cell: str, line: int) -> float:
        """NaN for a cell that marks a gap."""
        if _IS_GAP.fullmatch(cell):
            return math.nan
        try:
            value = read_number(cell.replace(",", "."))
        except ValueError:
            raise FormatError(f'"{cell}" is not a number (use no unit or thousands mark)', line) from None
        if mark := "," if "," in cell else "." if "." in cell else "":
            if self._decimal_mark not in ("", mark):
                raise FormatError(f'"{cell}": the table has both decimal points and commas: use one', line)
            self._decimal_mark = mark
        return value

    def _filled(self, lines: Iterable[str]) -> Iterator[tuple[int, str]]:
        for number, line in enumerate(lines, 1):
            if isinstance(line, UnendedLine):
                self._unended_line = number
            if text := _tidy(line):
                yield number, text

    def _cells(self, line: str) -> list[str]:
        line = _DATE_THEN_TIME.sub(r"\1T\2", line) if ":" in line else line
        if not self._delimiter:
            return [cell.strip("\"'") for cell in line.partition(" #")[0].split()]
        cells = next(csv.reader([line], delimiter=self._delimiter, skipinitialspace=True))
        cells = [cell.strip().strip("'") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def _names(self, above: list[str]) -> list[str]:
        """From the last line above the numbers that has a cell for each column, and its row of units."""
        width = max(len(self._cells(line)) for _, line in self._sample if _STARTS_AS_DATA.match(line))
        fitting = []
        for line in above[-2:]:
            is_comment = bool(_COMMENT.match(line))
            line = _COMMENT.sub("", line, count=1) if is_comment else line
            names = self._cells(_UNIT_APART.sub("", line))
            if len(names) == width + 1 and [name.lower() for name in names[:2]] == ["date", "time"]:
                del names[0]
            if len(names) == width or (len(names) > width and self._delimiter):
                if width > 1 and not is_comment and _IS_DECIMAL.fullmatch(names[-1]):
                    cause = f'"{line}" above it is a damaged row, or a title that needs a "#" in front'
                    raise FormatError(cause, self.first_line)
                fitting.append(names)
        if len(fitting) == 2 and all(_IS_UNIT.fullmatch(cell) for cell in fitting[1]):
            return [" ".join(cells) for cells in zip_longest(*fitting, fillvalue="")]
        return fitting[-1] if fitting else []


def _tidy(line: str) -> str:
    line = line.replace("\N{MINUS SIGN}", "-").replace("\N{ZERO WIDTH SPACE}", "").strip(" ")
    return line if line.strip(' \t,;|"') or line == '""' else ""


def _is_cut(last: list[str], earlier: Iterable[list[str]]) -> bool:
    """Whether it lacks cells, decimals or exponent digits, of which each row before it has as many."""
    forms = [_form(cells) for cells in earlier if cells and not _IS_GAP.fullmatch(cells[-1])]
    if len(forms) < _FEWEST_FOR_A_FORM or not last or (last[-1] != "-" and _IS_GAP.fullmatch(last[-1])):
        return False
    return any(own < min(usual) == max(usual) for own, *usual in zip(_form(last), *forms, strict=True))


def _form(cells: list[str]) -> tuple[int, int, int]:
    decimals, exponent = next(_ENDING.finditer(cells[-1])).groups("")
    return len(cells), len(decimals), len(exponent)


def _is_title(line: str) -> bool:
    """Such as "10 MHz against the maser": words in the first cell, which begins with a number."""
    return bool(_WORD.search(re.split(r"[,;\t|#]", line)[0]))


def _delimiter(data: list[str], above: str, line: int) -> str:
    """Empty for blanks."""
    for delimiter in ";|\t":
        if delimiter in data[0].strip():
            return delimiter
    if not any("," in row for row in data):
        return ""
    words = [word for row in data for word in _DATE_THEN_TIME.sub("0", row).split()]
    if not all(_IS_NUMBER.fullmatch(w) or _IS_GAP.fullmatch(w) for w in words) or data[0].count(", "):
        return ","
    if len(words) > len(data) or not all("," in row for row in data):
        return ""
    # "12,5" is either one number or two. If two, the first is a time, and must rise.
    firsts = [int(row.partition(",")[0].strip("+-") or 0) for row in data]
    if not all(before < after for before, after in pairwise(firsts)):
        return ""
    if above and not _COMMENT.match(above) and len(above.split(",")) == 2:
        return ","
    cause = "may be one number with a decimal comma, or two: use decimal points, or head two columns"
    raise FormatError(f'"{data[0]}" {cause}', line)
