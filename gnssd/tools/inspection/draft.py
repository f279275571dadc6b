"""Writes the text of a first configuration."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gnssd.tools.inspection.capabilities import capabilities, remarks
from gnssd.tools.inspection.findings import Findings
from gnssd.tools.inspection.recipes import RECIPES
from gnssd.tools.inspection.sampling import Receiver

_OPENING = """\
# Written by gnssd init. docs/reference/configuration.md lists every key.

output:
  directory: gnssd-output           # beside this file

http:
  listen: "127.0.0.1:9710"          # metrics and the status page

# To serve rovers, see docs/reference/caster.md.
# caster:
#   listen: "127.0.0.1:2101"
"""


class Input(NamedTuple):
    name: str
    keys: dict[str, str]  # how to reach it; none for a file
    findings: Findings
    receiver: Receiver = Receiver(None)

    @property
    def is_product(self) -> bool:
        findings = self.findings
        return not (findings.epochs or self.receiver.recipe) and bool(
            findings.corrections or findings.systems
        )


def draft_config(inputs: Sequence[Input]) -> str:
    lines = [_OPENING, "stations:"]
    lines += (f"  {line}" for each in inputs if not each.is_product for line in _entry(each))
    if streams := [each for each in inputs if each.is_product and each.keys]:
        lines += "", "products:", "  streams:"
        lines += (f"    {line}" for each in streams for line in _entry(each))
    return "\n".join([*lines, ""])


def _entry(given: Input) -> Iterator[str]:
    findings = given.findings
    yield f"{given.name}:"
    yield from (f"  {key}: {json.dumps(value, ensure_ascii=False)}" for key, value in given.keys.items())
    if not given.keys:
        yield '  # source: "tcp://receiver.example:5000"   # gnssd run needs one; gnssd replay does not'
    # What the input states is left to it, so that a later change there is followed.
    if not findings.station.marker_m and findings.solved_m:
        solved = ", ".join(f"{value_m:.1f}" for value_m in findings.solved_m)
        yield f"  # position: [{solved}]   # from code, to some metres: put the marker's here"
    notes = [f"{p.product} needs {p.missing}." for p in capabilities(findings) if p.missing]
    if recipe := given.receiver.recipe:
        yield from (f"  {line}" for line in RECIPES[recipe].lines(given.receiver.baud))
        if given.receiver.wants_login:
            yield "  # The receiver wants a login: add username and password_file, and enable the login line."
        if not findings.epochs:
            return
        notes = ["Without these commands:", *notes] if notes else []
    for note in *notes, *remarks(findings):
        yield f"  # {''.join(filter(str.isprintable, note))}"
