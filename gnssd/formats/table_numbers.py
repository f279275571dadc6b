"""Numbers in a table's cells, with the decimal mark and thousands separators of any country."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from gnssd.formats.product_text import read_number

_OTHER = {".": ",", ",": "."}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{other}'\u2019\s])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?")
    for mark, other in _OTHER.items()
}
_DECIMAL = re.compile(r"[-+]?\d*([.,])\d+(?:[ED][-+]?\d+)?", re.IGNORECASE)
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class NumberStyle(NamedTuple):
    decimal_mark: str = ""  # empty if nothing shows it
    has_groups: bool = False  # the other mark sets thousands apart

    @classmethod
    def of(cls, cells: Iterable[str]) -> NumberStyle:
        """By the cells that can be read in one way only."""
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
        """Raises ValueError with the cause."""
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
    """Such as 1,250, whose mark may be for decimals or for thousands."""
    return bool(_EITHER.fullmatch(cell))
