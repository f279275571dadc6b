"""Keeps the import paths and names of earlier releases working. The product itself uses none of them.

An old path gives the very module that has taken its place. Each module also answers to the old names of what
it holds. Those are looked up at their first use, so a program that uses none of them loads nothing for them.
"""

from __future__ import annotations

import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from operator import attrgetter
from types import ModuleType
from typing import Any

from gnssd.released.table import MODULES, NAMES

_ROOT = "gnssd."


def _find(place: str) -> Any:
    """A place is "module" or "module:name", as in the table."""
    home, _, name = place.partition(":")
    module = import_module(_ROOT + home)
    return attrgetter(name)(module) if name else module


def _by_present_module() -> dict[str, dict[str, str]]:
    """Returns the places of the old names that each module answers to. Old submodules are such names too."""
    places: dict[str, dict[str, str]] = defaultdict(dict)
    for released in MODULES:
        package, _, child = released.rpartition(".")
        places[MODULES.get(package, package)][child] = released
    for released, names in NAMES.items():
        present = MODULES.get(released, released)
        for name, place in names.items():
            owner, dot, member = name.partition(".")
            # A member goes with its class, as an object can be had without the import of its old path.
            home, _, kind = ((dot and names.get(owner)) or f"{present}:{owner}").partition(":")
            places[home][kind + dot + member] = place
    return dict(places)


_PLACES = _by_present_module()
_PACKAGES = {MODULES.get(package, package) for package, _, _ in (old.rpartition(".") for old in MODULES)}


class _OldMember:
    """Stands in a class for a member that has another name now, or that lives beside the table."""

    def __init__(self, kind: type, name: str, place: str) -> None:
        self._kind, self._name, self._place = kind, name, place

    def _present_name(self) -> str:
        """A renamed member is looked up at each use, as a subclass may replace it. Any other moves in."""
        owner, dot, member = self._place.partition(":")[2].rpartition(".")
        if dot and _find(f"{self._place.partition(':')[0]}:{owner}") in self._kind.__mro__:
            return member
        setattr(self._kind, self._name, _find(self._place))
        return self._name

    def __get__(self, instance: object, kind: type) -> Any:
        name = self._present_name()
        return getattr(kind, name, self) if instance is None else getattr(instance, name)

    def __set__(self, instance: object, value: object) -> None:
        setattr(instance, self._present_name(), value)


def _add_old_names(module: ModuleType) -> None:
    present = module.__name__.removeprefix(_ROOT)
    own, places = vars(module).get("__getattr__"), {}
    for name, place in _PLACES.get(present, {}).items():
        owner, _, member = name.rpartition(".")
        if owner:
            kind = attrgetter(owner)(module)
            setattr(kind, member, _OldMember(kind, member, place))
        else:
            places[name] = place

    def old_name(name: str) -> object:
        if name in places:
            return _find(places[name])
        if name == "__path__" and present in _PACKAGES:
            return []  # a module that has replaced a package
        if name == "__all__":  # for "import *"
            names = [*vars(module), *(old for old, place in places.items() if ":" in place)]
            return [public for public in names if not public.startswith("_")]
        if own:
            return own(name)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    if places:
        vars(module)["__getattr__"] = old_name


def _stand_for(present: str, names: dict[str, str], module: ModuleType) -> None:
    """Puts the present module under an old path, so that both paths share their state."""
    target = _find(present)
    found = {name: _find(place) for name, place in names.items() if "." not in name}
    vars(module).update(found, __getattr__=partial(getattr, target))
    # Where modules were joined, an old name may mean something else now. Then the old path stays apart.
    if all(getattr(target, name) == value for name, value in found.items()):
        sys.modules[module.__name__] = target
    else:
        vars(module)["__all__"] = [name for name in {**vars(target), **found} if not name.startswith("_")]


class _Loader:
    """Does what the loader of a module's file does, but runs the module in its own way."""

    def __init__(self, file: ModuleSpec, run: Callable[[ModuleType], None]) -> None:
        self._name, self._loader, self.exec_module = file.name, file.loader, run

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def __getattr__(self, name: str) -> Any:
        member = getattr(object.__getattribute__(self, "_loader"), name)
        # Such as get_code, for "python -m": the file's loader knows only the present path.
        is_by_path = name in ("get_code", "get_source", "get_filename", "is_package", "get_resource_reader")
        return (lambda _: member(self._name)) if is_by_path else member


class Finder:
    """For `sys.meta_path`."""

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if not name.startswith(_ROOT):
            return None
        wanted = name.removeprefix(_ROOT)
        package, _, child = wanted.rpartition(".")
        if wanted in MODULES:
            return _moved(name, MODULES[wanted])
        if package in MODULES:
            # Python would load a second copy of the module, and put it in the package in place of the first.
            return _moved(name, f"{MODULES[package]}.{child}") if path else None
        if wanted in _PLACES and (spec := PathFinder.find_spec(name, path)) and (loader := spec.loader):

            def run(module: ModuleType) -> None:
                loader.exec_module(module)
                _add_old_names(module)

            spec.loader = _Loader(spec, run)  # type: ignore[assignment]
            return spec
        return None


def _moved(name: str, present: str) -> ModuleSpec | None:
    if (file := find_spec(_ROOT + present)) is None:
        return None
    loader: Any = _Loader(file, partial(_stand_for, present, NAMES.get(name.removeprefix(_ROOT), {})))
    spec = ModuleSpec(name, loader, origin=file.origin)
    spec.submodule_search_locations = file.submodule_search_locations
    return spec


def install() -> None:
    """Makes the old paths work. A second call changes nothing."""
    if not any(isinstance(finder, Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, Finder())
        for present in _PLACES:
            if module := sys.modules.get(_ROOT + present):
                _add_old_names(module)
