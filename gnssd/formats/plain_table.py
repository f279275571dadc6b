"""Reads columns of numbers as a counter, a spreadsheet or a person saved them, with any decimal mark."""

from __future__ import annotations

import csv
import math
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from itertools import chain, islice, pairwise, zip_longest
from typing import NamedTuple

from gnssd.core.errors import FormatError
from gnssd.formats.reading import read_number
from gnssd.formats.table_units import unit_named
from gnssd.formats.text import UnendedLine

_OTHER = {".": ",", ",": "."}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other}'\u2019\s])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?")
    for mark, other in _OTHER.items()
}
_DECIMAL = re.compile(r"[-+]?\d*([.,])\d+(?:[ED][-+]?\d+)?", re.IGNORECASE)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}"
DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d(?:\d\d)?"
    rf"|\d\d?[- ]{_MONTH}[- ]\d\d(?:\d\d)?|{_MONTH}[- ]\d\d?,?[- ]\d{{4}}"
)

_SAMPLE_LINES = 1000
_MOST_LINES_ABOVE = 10_000
_FEWEST_FOR_A_FORM, _MOST_FOR_A_FORM = 5, 100  # rows that show how the last one should end
_COMMENT = re.compile(r"(?:#(?!N/A)|%|//|!)\s*")
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ED][-+]?\d+)?"
_DATE = rf"(?:{DATE})(?:T[\d:.,]+\S*)?|\d+:\d\d[\d:.,]*"
_GAP = r"nan|n/?a|#n/a|null|none|-|"
_STARTS_AS_DATA = re.compile(
    rf"[\s\"',;|]*(?:{_NUMBER}(?:[.,]\d+)*(?:[mnpuµ]?s)?|{_DATE}|nan|#n/a)(?:[\s\"',;|]|$)", re.IGNORECASE
)
_WORD = re.compile(r"(?!nan|null|none|utc)(?<![^\W\d])[^\W\d]{3}", re.IGNORECASE)
_IS_GAP = re.compile(_GAP, re.IGNORECASE)
_IS_NUMBER = re.compile(_NUMBER, re.IGNORECASE)
_IS_DECIMAL = re.compile(r"[-+]?\d*[.,]\d+(?:E[-+]?\d+)?", re.IGNORECASE)
_IS_UNIT = re.compile(r"[(\[].*[)\]]|mjd|utc|-|", re.IGNORECASE)
_DATE_THEN_TIME = re.compile(
    rf"(?<![\w.])({DATE})(?:T|[\"' ,;\t|]+)(\d\d?:\d\d(?::\d\d)?(?:\.\d+)?)(?: ?([AP]M))?(?: (UTC|GMT))?",
    re.IGNORECASE,
)
_HEADING = re.compile(r"\S.*?(?:[)\]]|(?=\s\s+[^\s(\[])|$)")
_HEADS_TWO = re.compile(r",\S|^\W*(?:time|t|mjd)(?![a-z])", re.IGNORECASE)  # and is no title with a comma
_UNIT_APART = re.compile(r"(?<!\s)\s+(?=[(\[/])|(?<=/)\s+")
_ENDING = re.compile(r"([.,]\d*)?([ED][-+]?\d*)?$", re.IGNORECASE)


class NumberStyle(NamedTuple):
    decimal_mark: str = ""  # empty if nothing shows it
    has_groups: bool = False  # the other mark sets thousands apart

    @classmethod
    def of(cls, cells: Iterable[str]) -> NumberStyle:
        """Finds the decimal mark, from the cells that can be read in one way only."""
        styles: Counter[NumberStyle] = Counter()
        for cell in cells:
            if reads_two_ways(cell):
                continue
            if found := _DECIMAL.fullmatch(cell):
                styles[cls(found[1])] += 1
                continue
            for mark, grouped in _GROUPED.items():
                if (found := grouped.fullmatch(cell)) and (mark in cell or _OTHER[mark] in cell):
                    styles[cls(mark, found[1] == _OTHER[mark])] += 1
        mark = styles.most_common(1)[0][0].decimal_mark if styles else ""
        return cls(mark, cls(mark, True) in styles)

    def read(self, cell: str) -> float:
        """Reads a number. Raises ValueError with the cause."""
        mark = self.decimal_mark or "."
        grouped = _GROUPED[mark].fullmatch(cell)
        text = cell.replace(grouped[1], "") if grouped else cell
        try:
            value = read_number(text.replace(",", "."))
        except ValueError:
            raise ValueError(f'"{cell}" is not a number') from None
        if _OTHER[mark] in (text if self.has_groups else cell):
            raise ValueError(f'"{cell}": the table has both decimal points and commas: use one')
        return value


def reads_two_ways(cell: str) -> bool:
    """Whether a cell's mark may be for decimals or for thousands, as in 1,250."""
    return bool(_EITHER.fullmatch(cell))


class PlainTable:
    """Comments and a title are passed over. `names` is empty if no line names the columns."""

    def __init__(self, lines: Iterable[str], decimal_mark: str = "") -> None:
        self.cut_line: int | None = None  # known after `rows`
        self.notes: list[tuple[int, str]] = []  # the title and comments, with their lines
        self.warnings: list[tuple[str, int | None]] = []
        self._unended_line = 0
        self._lines = self._filled(lines)
        above: list[str] = []
        for first in self._lines:
            if _STARTS_AS_DATA.match(first[1]) and not _is_title(first[1]):
                break
            above.append(first[1])
            self.notes.append(first)
            if len(above) > _MOST_LINES_ABOVE:
                raise FormatError(f"it has no line of numbers among its first {_MOST_LINES_ABOVE}")
        else:
            raise FormatError("it has no line of numbers, and is neither CGGTTS nor clock RINEX")
        self._sample = [first, *islice(self._lines, _SAMPLE_LINES)]
        self._above = set(above)
        data = [line for _, line in self._sample if _STARTS_AS_DATA.match(line)]
        self._delimiter = _delimiter(data, above[-1] if above else "", first[0], decimal_mark)
        rows = [self._cells(line, first[0]) for line in data]
        self._looks_grouped = any(  # as 998 beside 1.002
            any(map(reads_two_ways, column)) and any(re.fullmatch(r"-?[1-9]\d\d", cell) for cell in column)
            for column in zip_longest(*rows, fillvalue="")
        )
        shown = NumberStyle.of(chain.from_iterable(rows))
        self._style = NumberStyle(decimal_mark, True) if decimal_mark else shown
        self.first_line, self.first_row = first[0], rows[0]
        self.has_header = bool(above) and not _COMMENT.match(above[-1])  # else `names` may be mere prose
        widths = Counter(map(len, rows))
        self.names = self._names(above, max(widths)) or self._names(above, widths.most_common(1)[0][0])

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        width = len(self.names or self.first_row)
        earlier: deque[list[str]] = deque(maxlen=_MOST_FOR_A_FORM)
        for number, line in chain(self._sample, self._lines):
            # Files that were joined repeat their title and header.
            if _COMMENT.match(line) or line in self._above:
                if line not in self._above and len(self.notes) < _MOST_LINES_ABOVE:
                    self.notes.append((number, line))
                continue
            cells = self._cells(line, number)
            if number == self._unended_line and _is_cut(cells, earlier):
                self.cut_line = number
                return
            earlier.append(cells)
            if len(cells) > width or (len(cells) < width and not self._delimiter):
                raise FormatError(f"the row has {len(cells)} cells, and the table {width} columns", number)
            yield number, cells + [""] * (width - len(cells))

    def number(self, cell: str, line: int) -> float:
        """Reads a cell's number; NaN for a cell that marks a gap."""
        if _IS_GAP.fullmatch(cell):
            return math.nan
        if not self._style.decimal_mark and ("," in cell or "." in cell):
            self._style = self._first_style(cell, line)
        try:
            return self._style.read(cell)
        except ValueError as error:
            raise FormatError(str(error), line) from None

    def warn(self, text: str, line: int | None = None) -> None:
        self.warnings.append((text, line))

    def later_names(self) -> Iterator[tuple[int, list[str]]]:
        """Comments among the rows that may be the header of a joined file. Known after `rows`."""
        for line, text in self.notes:
            if line > self.first_line and (names := self._names([text], len(self.names))):
                yield line, names

    def _first_style(self, cell: str, line: int) -> NumberStyle:
        """For a table whose first rows do not show their decimal mark."""
        if not reads_two_ways(cell):
            return NumberStyle.of([cell])
        mark = "," if "," in cell else "."
        doubt = f'the mark in "{cell}" may be for decimals or thousands'
        advice = "give --decimal point or --decimal comma"
        if self._looks_grouped or (mark == "," and self._delimiter != ";"):
            raise FormatError(f"{doubt}: {advice}", line)
        if self._delimiter == ";":
            self.warn(f"{doubt}, and is read as for decimals: {advice}", line)
        return NumberStyle(mark)

    def _filled(self, lines: Iterable[str]) -> Iterator[tuple[int, str]]:
        for number, line in enumerate(lines, 1):
            if isinstance(line, UnendedLine):
                self._unended_line = number
            if text := _tidy(line):
                yield number, text

    def _cells(self, line: str, number: int) -> list[str]:
        line = _DATE_THEN_TIME.sub(_as_one_word, line) if ":" in line else line
        if not self._delimiter:
            return [cell.strip("\"'") for cell in line.partition(" #")[0].split()]
        cells = [cell.strip("'") for cell in split_cells(line, self._delimiter, number)]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    def _names(self, above: list[str], width: int) -> list[str]:
        """From the last line above the numbers that has a cell for each column, and its row of units."""
        fitting: list[list[str]] = []
        for line in above[-2:]:
            is_comment = bool(_COMMENT.match(line))
            line = _COMMENT.sub("", line, count=1) if is_comment else line
            names = self._cells(_UNIT_APART.sub("", line), self.first_line)
            spaced = _HEADING.findall(line)  # headings of several words
            is_prose = is_comment and not all(each.endswith((")", "]")) for each in spaced)
            if len(spaced) == width < len(names) and not self._delimiter and not is_prose:
                names = spaced
            for place, (date, time) in enumerate(pairwise(name.lower() for name in names)):
                if len(names) == width + 1 and date.startswith("date") and "time" in time:
                    del names[place]
            if len(names) == width or (len(names) > width and self._delimiter):
                as_data = _IS_NUMBER if fitting and self._delimiter else _IS_DECIMAL
                if width > 1 and not is_comment and as_data.fullmatch(names[-1]):
                    cause = f'"{line}" above it is a damaged row, or a title that needs a "#" in front'
                    raise FormatError(cause, self.first_line)
                fitting.append(names)
        if len(fitting) == 2 and all(_IS_UNIT.fullmatch(cell) or unit_named(cell) for cell in fitting[1]):
            return [" ".join(cells) for cells in zip_longest(*fitting, fillvalue="")]
        return fitting[-1] if fitting else []


def split_cells(line: str, delimiter: str, number: int) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise FormatError(f"this is no row of a table: {error}", number) from None
    return [cell.strip() for cell in cells]


def _as_one_word(moment: re.Match[str]) -> str:
    date, *time = moment.groups("")
    return f"{re.sub(',? ', '-', date)}T{''.join(time)}"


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
    first = re.split(r"[,;\t|#]", _DATE_THEN_TIME.sub("0", line))[0]
    return bool(_WORD.search(first)) and not re.fullmatch(DATE, first.strip('"'), re.IGNORECASE)


def _delimiter(data: list[str], above: str, line: int, decimal_mark: str) -> str:
    """Empty for blanks."""
    for delimiter in ";|\t":
        if delimiter in data[0].strip():
            return delimiter
    if not any("," in row for row in data):
        return ""
    words = [word for row in data for word in _DATE_THEN_TIME.sub("0", row).split()]
    is_dated = len(words) == len(data) and ":" in data[0]
    if is_dated or ", " in data[0] or not all(_IS_NUMBER.fullmatch(w) or _IS_GAP.fullmatch(w) for w in words):
        return ","
    if len(words) > len(data) or not all("," in row for row in data):
        return ""
    # "12,5" is either one number or two. If two, the first is a time, and must rise.
    firsts = [float(re.sub(r"[^\d].*", "", row.strip(" \t+-")) or 0) for row in data]
    is_headed = not _COMMENT.match(above) and len(above.split(",")) == 2
    if not all(before < after for before, after in pairwise(firsts)):
        return "," * (is_headed and bool(_HEADS_TWO.search(above)))
    if is_headed:
        return ","
    if decimal_mark:
        return "," * (decimal_mark == ".")
    cause = "may be one number with a decimal comma, or two: give --decimal, or head two columns"
    raise FormatError(f'"{data[0]}" {cause}', line)
