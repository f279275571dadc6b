"""Builds a report as one HTML file that needs nothing beside it."""

from __future__ import annotations

import base64
from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 64rem; margin: auto; padding: 1em }
h2 { font-size: 1.1rem; margin: 2rem 0 .5rem; break-after: avoid }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; display: block; overflow-x: auto }
th, td { padding: .25rem .7rem; border-bottom: 1px solid #d5dae1; text-align: right }
th { border-bottom-color: #1c2430 }
.label { text-align: left }
.warning { border-left: 4px solid #b45309; background: #fef6e7; padding: .4rem .8rem }
pre { background: #f2f4f7; padding: .8rem; overflow-x: auto }
img { max-width: 100% }
"""


class Table(NamedTuple):
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int = 1  # the columns that are set left


class HtmlReport:
    """A report, built part by part. All text that it is given is escaped."""

    def __init__(self, title: str) -> None:
        self._title, self._body = escape(title), [f"<h1>{escape(title)}</h1>"]

    def add_heading(self, text: str) -> None:
        self._body.append(f"<h2>{escape(text)}</h2>")

    def add_text(self, text: str) -> None:
        self._body.append(f"<p>{escape(text)}</p>")

    def add_warning(self, text: str) -> None:
        self._body.append(f'<p class="warning"><b>Warning:</b> {escape(text)}</p>')

    def add_code(self, lines: Iterable[str]) -> None:
        text = "\n".join(lines)
        self._body.append(f"<pre>{escape(text)}</pre>")

    def add_picture(self, png: bytes, description: str) -> None:
        source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
        self._body.append(f'<img alt="{escape(description)}" src="{source}">')

    def add_table(self, table: Table) -> None:
        def row(cells: Sequence[str], tag: str) -> str:
            opening = [f'<{tag} class="label">'] * table.labels + [f"<{tag}>"] * len(cells)
            return (
                f"<tr>{''.join(f'{o}{escape(c)}</{tag}>' for o, c in zip(opening, cells, strict=False))}</tr>"
            )

        self.add_heading(table.title)
        self._body += (
            "<table>",
            row(table.columns, "th"),
            *(row(cells, "td") for cells in table.rows),
            "</table>",
        )

    def encode(self) -> bytes:
        head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        lines = "<!DOCTYPE html>", '<html lang="en">', head, f"<title>{self._title}</title>"
        # A file's name need not be valid Unicode.
        return "\n".join([*lines, f"<style>{_STYLE}</style>", *self._body, "</html>\n"]).encode(
            errors="replace"
        )
