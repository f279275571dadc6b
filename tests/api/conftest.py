"""One run of the manual's examples serves all tests of the API."""

import contextlib
import io
import re
import shlex
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from gnssd.cli import app
from tests.support.manual import ROOT


@pytest.fixture(scope="session")
def page():
    return (ROOT / "docs/reference/python.md").read_text()


@pytest.fixture(scope="session")
def examples(page, tmp_path_factory):
    """The variables of the examples, with their `folder` and what they `printed`."""
    folder, names = tmp_path_factory.mktemp("examples"), {}
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
        for language, code in re.findall(r"^```(sh|python)\n(.*?)^```", page, re.M | re.S):
            if language == "sh":
                assert CliRunner().invoke(app, shlex.split(code)[1:]).exit_code == 0
            else:
                exec(code, names)
    return SimpleNamespace(**names, folder=folder, printed=printed.getvalue())
