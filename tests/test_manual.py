"""The reference pages say what the code does, and every link of the manual leads somewhere."""

import ast
import importlib
import inspect
import re
from enum import Enum
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import get_args, get_origin

import pytest
import typer
import yaml
from pydantic import BaseModel

from gnssd.cli import app
from gnssd.config import Config
from tests.support.manual import ROOT, documented_metrics, names, page, rows

STANDS_FOR = {"SOURCE": ["stations.NAME", "products.streams.NAME"]}
COMMANDS = typer.main.get_command(app).commands
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
WORD = re.compile(r"[a-z][a-z0-9_]*")


@cache
def syntax():
    """The product's syntax nodes by their type, each with its module."""
    nodes = {}
    for path in (ROOT / "gnssd").rglob("*.py"):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        for node in () if "released" in module else ast.walk(ast.parse(path.read_text())):
            nodes.setdefault(type(node), []).append((module, node))
    return nodes


@pytest.fixture(scope="module", autouse=True)
def release_syntax():
    """So many nodes would slow every later garbage collection."""
    yield
    syntax.cache_clear()


def text_of(node):
    """A literal's text, with {} for what an f-string fills in."""
    if isinstance(node, ast.JoinedStr):
        return "".join(text_of(part) or "{}" for part in node.values)
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""


@cache
def literals():
    return {text_of(node) for _, node in syntax()[ast.Constant]}


def callee(call):
    return getattr(call.func, "attr", None) or getattr(call.func, "id", "")


def words_given_as(parameter, beside):
    """The words passed for a text parameter or field, to whatever also has the other one."""
    places = {}  # by callable's name; None stands for a namesake without the parameter
    for _, node in syntax()[ast.FunctionDef] + syntax()[ast.ClassDef]:
        if isinstance(node, ast.ClassDef):
            fields = {f.target.id: f.annotation for f in node.body if isinstance(f, ast.AnnAssign)}
        else:
            fields = {a.arg: a.annotation for a in node.args.args if a.arg not in ("self", "cls")}
        has_both = beside in fields and getattr(fields.get(parameter), "id", "") == "str"
        place = list(fields).index(parameter) if has_both else None
        places.setdefault(node.name, set()).add(place)
    del places["__init__"]
    constants = {
        (target.id, text_of(node.value))
        for _, node in syntax()[ast.Assign]
        for target in node.targets
        if isinstance(target, ast.Name) and target.id.isupper()
    }
    words = set()
    for _, call in syntax()[ast.Call]:
        here = places.get(callee(call), ())
        for argument in (argument for place, argument in enumerate(call.args) if place in here):
            words.add(text_of(argument))
            if None not in here:
                words |= {text for name, text in constants if name == getattr(argument, "id", "")}
    return set(filter(WORD.fullmatch, words))


def keys_of(section, prefix=""):
    for name, field in section.model_fields.items():
        kind, named = field.annotation, get_origin(field.annotation) is dict
        inner = get_args(kind)[1] if named else kind
        if not get_origin(inner) and issubclass(inner, BaseModel):
            yield from keys_of(inner, f"{prefix}{name}.{'NAME.' * named}")
        else:
            yield prefix + name, field


def documented_keys():
    for cell, default, _ in rows(page("configuration"), "Key"):
        for first, dot, rest in (key.partition(".") for key in names(cell)):
            yield from ((section + dot + rest, default) for section in STANDS_FOR.get(first, [first]))


def test_every_key_is_listed_once():
    assert sorted(key for key, _ in documented_keys()) == sorted(key for key, _ in keys_of(Config))


def test_the_keys_defaults_are_the_real_ones():
    fields = dict(keys_of(Config))
    for key, cell in documented_keys():
        default = fields[key].default
        assert (cell == "required") == fields[key].is_required(), key
        if key == "http.listen":
            assert cell == "`{}:{}`".format(*default)
        elif re.fullmatch("`[^`]+`", cell):
            text = cell.strip("`")
            assert default in (yaml.safe_load(text), text, Path(text), (text,)), key
        elif cell not in ("required", "all"):
            assert default in (None, "", (), [], {}), key


def command_sections():
    return dict(re.findall(r"^## gnssd (\w+)\n(.*?)(?=^## |\Z)", page("commands"), re.M | re.S))


def test_every_command_has_a_section():
    assert command_sections().keys() == COMMANDS.keys()


@pytest.mark.parametrize("command", COMMANDS)
def test_a_commands_flags_and_defaults_are_the_real_ones(command):
    table = rows(command_sections()[command], "Option")
    listed = {name.split()[0]: default for cell, default, _ in table for name in names(cell)}
    real = {flag: p.default for p in COMMANDS[command].params for flag in p.opts if flag.startswith("-")}
    assert listed.keys() == real.keys()
    for flag, default in real.items():
        if default is None or default is False:
            assert not listed[flag].startswith("`"), flag
        else:
            assert listed[flag] == f"`{default.value if isinstance(default, Enum) else default}`", flag


def test_every_output_folder_is_listed():
    listed = [name for cell, *_ in rows(page("outputs"), "Folder") for name in names(cell)]
    assert sorted(listed) == sorted(Config().output.folders)


def test_every_csv_table_is_listed_with_its_columns(monkeypatch):
    written = []
    for module, node in syntax()[ast.ClassDef]:
        if [getattr(base, "id", "") for base in node.bases] == ["Table"]:
            table = getattr(importlib.import_module(module), node.name)
            monkeypatch.setattr(
                table.__base__, "__init__", lambda _, *given: written.append(sorted(given[-1]))
            )
            table(Path(), *["A"] * (len(inspect.signature(table).parameters) - 1))
    text = re.sub(
        r"`(\w+)0` to `\w+3`",
        lambda series: " ".join(f"`{series[1]}{number}`" for number in range(4)),
        page("outputs"),
    )
    tables = filter(None, (rows(section, "Columns") for section in text.split("\n### ")))
    assert sorted(sorted(name for cell, _ in table for name in names(cell)) for table in tables) == sorted(
        written
    )


def test_every_metric_is_listed_and_no_other():
    """In the code, a metric is a name followed by its help text. Tests of the daemon check the labels."""
    groups = [n.args for _, n in syntax()[ast.Call]] + [n.elts for _, n in syntax()[ast.Tuple]]
    served = {
        text_of(name)
        for group in groups
        for name, help_text in pairwise(group)
        if WORD.fullmatch(text_of(name)) and re.fullmatch(r"[A-Z1].* .*\.", text_of(help_text))
    }
    listed = {name.removeprefix("gnssd_") for name, _ in documented_metrics()}
    assert len(served) > 100
    assert served - listed == set()
    assert listed - literals() == set()


def test_every_notice_and_finding_is_listed_once_and_no_other():
    listed = [name for cell, *_ in rows(page("notices"), "Kind") for name in names(cell)]
    assert len(listed) == len(set(listed))
    raised = words_given_as("kind", beside="text")
    assert len(raised) > 80
    assert raised - set(listed) == set()
    assert {kind for kind in listed if not {kind, kind.removeprefix("ssr_")} & literals()} == set()


def test_every_withheld_reason_is_listed_and_no_other():
    listed = {name for _, cell, _ in rows(page("notices"), "Product") for name in names(cell)}
    refusals = {name for _, cell, _ in rows(page("http"), "Status") for name in names(cell)}
    refusals |= {name for _, cell in rows(page("caster"), "About") for name in names(cell)}
    assert (listed | refusals) - literals() == set()
    explained = {
        text_of(key)
        for _, node in syntax()[ast.Assign]
        if isinstance(node.value, ast.Dict) and getattr(node.targets[0], "id", "") in ("REASONS", "FAULTS")
        for key in node.value.keys
    }
    given = explained | words_given_as("reason", beside="product")
    assert len(given) > 15
    assert given - listed == set()


def is_route(call):
    return callee(call) == "get" and ast.unparse(call.func) == "web.get"


def test_every_route_is_listed_and_no_other():
    routes = {text_of(call.args[0]) for _, call in syntax()[ast.Call] if is_route(call)}
    for module, node in syntax()[ast.Dict]:
        if any(text_of(key).endswith("/klobuchar") for key in node.keys):
            scope = vars(importlib.import_module(module))
            routes |= {eval(ast.unparse(key), scope) for key in node.keys}
    assert {names(cell)[0] for cell, *_ in rows(page("http"), "Route")} == routes - {""} | {"/"}


def prose(path):
    return re.sub(r"^```.*?^```", "", path.read_text(), flags=re.M | re.S)


def resolves(folder, link):
    name, _, anchor = link.partition("#")
    target = folder / name
    if not anchor or not target.is_file():
        return target.exists()
    headings = re.findall(r"^#+ (.*)", prose(target), re.M)
    return anchor in (re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings)


def test_every_link_resolves():
    links = [(path, link) for path in PAGES for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(path))]
    assert len(links) > 100
    broken = [
        f"{path.name}: {link}"
        for path, link in links
        if not resolves(path.parent, path.name * link.startswith("#") + link)
    ]
    assert broken == []


def test_every_page_that_the_code_names_exists():
    files = [path for folder in ("config", "systemd") for path in (ROOT / folder).rglob("*.*")]
    files += [path for folder in ("gnssd", "benchmarks", "tests") for path in (ROOT / folder).rglob("*.py")]
    named = {
        link for path in files for link in re.findall(r"\bdocs/[\w/-]+\.md(?:#[\w-]+)?", path.read_text())
    }
    assert len(named) > 5
    assert [link for link in named if not resolves(ROOT, link)] == []
