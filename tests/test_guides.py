"""The guides and the README show only configurations, commands and files that exist."""

import ast
import re
import shlex
from pathlib import Path

import pytest
import typer

import gnssd
from gnssd.cli import app
from gnssd.config.settings import load_config

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs/guides").glob("*.md"))]


def blocks(language):
    for page in PAGES:
        found = re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)
        yield from (pytest.param(block, id=f"{page.stem}-{n}") for n, block in enumerate(found))


@pytest.mark.parametrize("block", list(blocks("yaml")))
def test_a_yaml_block_is_a_valid_configuration(block, tmp_path, monkeypatch):
    (tmp_path / "gnssd_euref").write_text("secret")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    (tmp_path / "gnssd.yaml").write_text(block)
    config = load_config(tmp_path / "gnssd.yaml", live="stations:" in block)
    assert len(config.stations) == block.count("source:")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_commands_and_their_options_exist(page):
    commands = typer.main.get_command(app).commands
    text = page.read_text()
    shell = "".join(re.findall(r"^```sh\n(.*?)^```", text, re.S | re.M))
    uses = re.findall(r"(?:^|sudo |/)gnssd ([a-z].*)", shell, re.M) + re.findall(
        r"`gnssd ([a-z][^`]*)`", text
    )
    assert uses
    for name, *words in (shlex.split(use, comments=True) for use in uses):
        options = {option for parameter in commands[name].params for option in parameter.opts}
        assert {word for word in words if word.startswith("-")} <= options, name


@pytest.mark.parametrize("block", list(blocks("python")))
def test_python_uses_only_the_public_api(block):
    owners = {"gnssd": gnssd.__all__, "results": dir(gnssd.Results)}
    used = [
        (node.value.id, node.attr)
        for node in ast.walk(ast.parse(block))
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in owners
    ]
    assert used
    assert [(owner, name) for owner, name in used if name not in owners[owner]] == []
