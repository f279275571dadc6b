"""What `import gnssd` offers."""

import re
import subprocess
import sys

import pytest

import gnssd
from tests.support.manual import ROOT


@pytest.mark.slow
def test_importing_gnssd_loads_no_numpy_and_its_names_load_no_pandas():
    code = (
        "import sys, gnssd; gnssd.GnssdError, gnssd.GpsTime, dir(gnssd); assert 'numpy' not in sys.modules;"
        "sys.modules['pandas'] = sys.modules['xarray'] = None; from gnssd import *; assert callable(replay)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)


def test_each_name_is_listed_typed_and_documented(page):
    source = (ROOT / "gnssd/__init__.py").read_text()
    typed = re.findall(r"^    from (\S+) import (.*)", source, re.M)
    homes = {name: module for module, names in typed for name in names.split(", ")}
    assert sorted(homes) == sorted(gnssd.__all__) == sorted(n for n in dir(gnssd) if n[0] != "_")
    for name, home in homes.items():
        assert getattr(gnssd, name) is getattr(sys.modules[home], name)
    members = [name for kind in (gnssd.Results, gnssd.ReplaySummary) for name in dir(kind) if name[0] != "_"]
    assert [name for name in (*homes, *members) if not re.search(rf"[`.]{name}\b", page)] == []


def test_an_unknown_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="no attribute 'Engine'"):
        _ = gnssd.Engine


@pytest.mark.parametrize(("library", "method"), [("pandas", "tec"), ("xarray", "maps")])
def test_a_missing_extra_gives_the_command_that_installs_it(tmp_path, monkeypatch, library, method):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(gnssd.GnssdError, match=rf"needs {library}: pip install 'gnssd\[tables\]'"):
        getattr(gnssd.open_results(tmp_path), method)()
