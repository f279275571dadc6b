"""Tables, JSON and figures, whatever the names in them."""

import json
import sys
from dataclasses import dataclass
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
import pytest

from gnssd.cli.report import number, print_json, print_table
from gnssd.core.errors import ConfigError, GnssdError
from gnssd.core.time import GpsTime
from gnssd.export.plots import add_legend, check_plot, plotting

NAMES = "[bold]roof[/x] :smile:", r"$\frac$ and $5", "_old", "สถานี <b>"


def test_a_table_prints_names_as_they_are_and_cuts_nothing(capsys):
    rows = [(name, number(np.nan)) for name in (*NAMES, "w" * 200, "red\x1b[31m")]
    print_table(NAMES[0], [NAMES[0], "RMS"], rows)
    text = capsys.readouterr().out
    assert text.count(NAMES[0]) == 3
    assert all(name in text for name in (*NAMES, "w" * 200, r"red\x1b[31m"))


def test_json_is_strict_and_has_a_version(capsys):
    class Pair(NamedTuple):
        rms_m: float
        count: int

    @dataclass
    class Result:
        time: GpsTime
        values: np.ndarray
        pair: Pair

    print_json({"result": Result(GpsTime(0), np.array([1, np.inf]), Pair(np.nan, np.int64(2)))}, version=3)
    assert json.loads(capsys.readouterr().out) == {
        "version": 3,
        "result": {"time": "1980-01-06T00:00:00", "values": [1, None], "pair": {"rms_m": None, "count": 2}},
    }


def test_a_figure_shows_names_as_they_are_and_decades_as_numbers(tmp_path):
    with plotting(tmp_path / "a.svg", NAMES[1]) as figure:
        axes = figure.subplots()
        for name in NAMES:
            axes.loglog([1, 1000], [1e-15, 1e-12], label=name)
        axes.axhline(1e-13)
        add_legend(figure, axes)
    texts = [text.text for text in ElementTree.parse(tmp_path / "a.svg").findall(".//{*}text")]
    assert {*NAMES, "1e\N{MINUS SIGN}13", "100"} <= set(texts)
    assert not [text for text in texts if "mathdefault" in text or "_child" in text]


def test_a_missing_extra_gives_the_command_that_installs_it(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    check_plot(None)
    with pytest.raises(ConfigError, match=r"pip install 'gnssd\[plots\]'"):
        check_plot(tmp_path / "a.png")


def test_a_figure_that_cannot_be_saved_says_why(tmp_path):
    with pytest.raises(ConfigError, match=r"must end in \.png"):
        check_plot(tmp_path / "a.doc")
    (tmp_path / "a.png").mkdir()
    with pytest.raises(GnssdError, match="cannot be written"), plotting(tmp_path / "a.png", ""):
        pass
