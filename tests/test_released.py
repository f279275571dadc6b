"""Every import path and public name of the first release keeps working."""

import ast
import importlib
import inspect
import pickle
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

import pytest

import gnssd
from gnssd import released
from gnssd.released.table import MODULES, NAMES

ROOT = Path(__file__).parents[1]
LINES = (ROOT / "tests/released_names.txt").read_text().splitlines()[1:]
RELEASED = {
    module: {name: members.split(",") if members else [] for name, members in names}
    for module, _, rest in (line.partition(" ") for line in LINES)
    for names in [re.findall(r"(\w+)(?:\((.*?)\))?", rest)]
}


def load(path):
    return importlib.import_module(f"gnssd.{path}".rstrip("."))


def has_member(kind, name):
    return hasattr(kind, name) or any(name in inspect.get_annotations(base) for base in kind.__mro__)


def in_new_process(*lines):
    run = subprocess.run([sys.executable, "-c", "\n".join(lines)], cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


def defined(path):
    """What the source of a present module binds, and so without its old names."""
    return {name for name, value in vars(load(path)).items() if not isinstance(value, ModuleType)}


def test_every_released_module_name_and_member_resolves():
    gone = []
    for path, names in RELEASED.items():
        module = importlib.import_module(path)
        for name, members in names.items():
            if not hasattr(module, name):
                gone.append(f"{path}:{name}")
            else:
                gone += [f"{path}:{name}.{m}" for m in members if not has_member(getattr(module, name), m)]
    assert gone == []
    assert len(RELEASED) > 400


def test_every_row_of_the_table_is_of_a_released_module_and_leads_somewhere():
    assert {f"gnssd.{path}" for path in (*MODULES, *NAMES)} - RELEASED.keys() == set()
    for place in (place for names in NAMES.values() for place in names.values()):
        home, _, names = place.partition(":")
        name, _, member = names.partition(".")
        value = getattr(load(home), name)
        assert not member or has_member(value, member), place


def test_an_old_path_gives_the_present_module_itself():
    for old, new in MODULES.items():
        # Unless two joined modules had a name in common: then the old path keeps its own meaning.
        if load(old) is not load(new):
            assert any(getattr(load(old), n) != getattr(load(new), n) for n in NAMES[old] if "." not in n)
    assert load("service.journal") is load("runtime.journal")


def test_no_old_path_or_name_hides_a_present_one():
    files = (ROOT / "gnssd").rglob("*.py")
    present = {".".join(f.relative_to(ROOT / "gnssd").with_suffix("").parts) for f in files}
    present = {path.removesuffix(".__init__") for path in present}
    assert present & MODULES.keys() == set()
    assert set(MODULES.values()) - present == set()
    for old, new in MODULES.items():
        # Python sets each submodule on its package, which may be shared with a present path.
        package, _, child = old.rpartition(".")
        package = MODULES.get(package, package)
        assert f"{package}.{child}" not in present - {new}, old
        assert child not in defined(package), old
    for old in NAMES.keys() - MODULES.keys():
        assert defined(old) & NAMES[old].keys() == set(), old


def test_no_old_member_replaces_a_present_one():
    for old, names in NAMES.items():
        for owner, _, member in (name.partition(".") for name in names if "." in name):
            source = inspect.getsource(getattr(load(old), owner))
            assert not re.search(rf"^    (async )?(def )?{member}\b|\bself\.{member}\b", source, re.M), member


def test_every_form_of_import_works_for_every_old_path():
    for old in MODULES:
        package, _, child = f"gnssd.{old}".rpartition(".")
        names = {}
        exec(f"from {package} import {child} as a; import gnssd.{old}; import gnssd.{old} as b", names)
        assert names["a"] is names["b"] is eval(f"gnssd.{old}", names) is load(old)
        exec(f"from gnssd.{old} import *", names)
        assert RELEASED[f"gnssd.{old}"].keys() - names.keys() == set(), old


def test_the_order_of_imports_does_not_matter():
    in_new_process(
        "import sys, gnssd.estimate.vrs.displacement as present",
        "assert not [m for m in sys.modules if m.startswith('gnssd.released.') and m[15:] != 'table']",
        # A submodule that was renamed, by way of a package that was renamed.
        "from gnssd.estimate.virtual import mover",
        "assert mover is present and mover.Mover is present.Displacement",
        # A present submodule by way of the old package is no second copy.
        "import gnssd.estimate.virtual.displacement as mixed",
        "assert mixed is present is sys.modules['gnssd.estimate.vrs'].displacement",
        # A submodule of a package that has become one module.
        "from gnssd.formats.cggtts.read import read_cggtts",
        # A submodule that the old package used to import for itself.
        "import gnssd.export.caster",
        "assert gnssd.export.caster.bulletin.Bulletin.__name__ == 'PeriodicMountpoint'",
        # An old member, on a class that came by its present path.
        "from gnssd.estimate.klobuchar.proxy_rover import ProxyRover",
        "assert ProxyRover.wishes is ProxyRover.fit_targets",
    )


def test_an_old_path_may_come_first():
    in_new_process(
        "from gnssd.estimate.virtual.mover import Mover",
        "from gnssd.estimate.vrs.displacement import Displacement",
        "assert Mover is Displacement",
        "import importlib, runpy, sys, gnssd",
        "assert runpy.run_module('gnssd.service.journal', run_name='__main__')['Journal']",
        "from gnssd.service import chores",
        "before = chores.Chores",
        "assert importlib.reload(chores) is sys.modules['gnssd.service.chores']",
        "assert chores.Chores is chores.DeferredTasks is not before",
        "finders = len(sys.meta_path)",
        "importlib.reload(gnssd)",
        "assert len(sys.meta_path) == finders",
    )


def test_an_old_path_has_the_spec_and_the_source_of_the_present_file(monkeypatch):
    monkeypatch.delitem(sys.modules, "gnssd.service.config", raising=False)
    spec = find_spec("gnssd.service.config")
    assert spec.origin == str(ROOT / "gnssd/config/__init__.py")
    assert list(spec.submodule_search_locations) == [str(ROOT / "gnssd/config")]
    assert spec.loader.get_source(spec.name) == Path(spec.origin).read_text()


@pytest.mark.parametrize("path", ["service.nothing", "service.config.nothing", "formats.cggtts.nothing"])
def test_a_path_that_never_was_is_not_found(path):
    with pytest.raises(ModuleNotFoundError, match=f"gnssd.{path}"):
        load(path)
    assert not hasattr(load(path.rpartition(".")[0]), "nothing")


def test_a_pickle_with_an_old_path_or_name_loads():
    fault = load("runtime.journal").Fault("ESBC", "no_data", "silent", 1.0)
    old = pickle.dumps(fault, 0).replace(b"gnssd.runtime.journal", b"gnssd.service.journal")
    assert b"gnssd.service.journal" in old
    assert pickle.loads(old) == fault
    assert (
        pickle.loads(b"cgnssd.estimate.virtual.mover\nMover\n.")
        is load("estimate.vrs.displacement").Displacement
    )


def test_an_old_member_follows_subclasses_and_keeps_its_kind(monkeypatch):
    class Base:
        def __init__(self):
            self.field = 1

        def method(self):
            return "base"

        @staticmethod
        def static(value):
            return value

    class Derived(Base):
        def method(self):
            return "derived"

    module = ModuleType("gnssd.sample")
    module.Base, module.adapter = Base, lambda self: self.field + 1
    places = {f"Base.old_{name}": f"sample:Base.{name}" for name in ("field", "method", "static")}
    monkeypatch.setitem(sys.modules, module.__name__, module)
    monkeypatch.setitem(released._PLACES, "sample", places | {"Base.dropped": "sample:adapter"})
    released._add_old_names(module)
    thing = Derived()
    thing.old_field = 5
    assert (thing.old_method(), thing.old_static(3), thing.field, thing.dropped()) == ("derived", 3, 5, 6)


def test_a_name_with_two_meanings_leaves_the_present_module_alone(monkeypatch):
    monkeypatch.setitem(MODULES, "core.sample", "core.time")
    monkeypatch.setitem(NAMES, "core.sample", {"DAY_S": "core.time:HOUR_S"})
    old = load("core.sample")
    del sys.modules["gnssd.core.sample"], gnssd.core.sample
    assert (old.DAY_S, old.MINUTE_S, load("core.time").DAY_S) == (3600, 60, 86400)


def old_uses(file):
    text = file.read_text()
    paths = set(re.findall(r"\bgnssd((?:\.\w+)+)", text))
    for statement in re.findall(r"^ *(from gnssd\S* import (?:\([^)]*\)|.*))", text, re.M):
        try:
            (node,) = ast.parse(statement).body
        except (SyntaxError, ValueError):
            continue  # within a string
        paths |= {f"{node.module}.{alias.name}".removeprefix("gnssd") for alias in node.names}
    old = {*MODULES, *(f"{m}.{name}" for m in NAMES.keys() - MODULES.keys() for name in NAMES[m])}
    old |= {"released"} if file != ROOT / "gnssd/__init__.py" else set()
    parts = (path[1:].split(".") for path in paths)
    return sorted({".".join(p) for p in parts for n in range(len(p)) if ".".join(p[: n + 1]) in old})


def test_the_product_and_its_tests_use_no_old_path():
    files = [file for folder in ("gnssd", "tests", "benchmarks") for file in (ROOT / folder).rglob("*.py")]
    files = [file for file in files if "released" not in str(file.relative_to(ROOT))]
    assert {str(file.relative_to(ROOT)): uses for file in files if (uses := old_uses(file))} == {}
