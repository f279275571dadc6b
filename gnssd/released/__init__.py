"""Keeps the import paths and names of earlier releases working. The product itself uses none of them."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from operator import attrgetter
from types import ModuleType

from gnssd.released.table import MODULES, NAMES

_ROOT = "gnssd."


def _add_names(released: str, module: ModuleType) -> None:
    for name, place in NAMES.get(released, {}).items():
        home, _, present = place.partition(":")
        owner, _, member = name.rpartition(".")
        value = attrgetter(present)(import_module(_ROOT + home))
        setattr(attrgetter(owner)(module) if owner else module, member, value)


class _MovedLoader(SourceFileLoader):
    """Gives the very module that has taken the old one's place, so that both paths share their state."""

    def exec_module(self, module: ModuleType) -> None:
        released = self.name.removeprefix(_ROOT)
        sys.modules[self.name] = present = import_module(_ROOT + MODULES[released])
        _add_names(released, present)


class _RenamedLoader(SourceFileLoader):
    """For a module that is where it was, but whose names have changed."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _add_names(self.name.removeprefix(_ROOT), module)


class Finder:
    """For `sys.meta_path`."""

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        released = name.removeprefix(_ROOT) if name.startswith(_ROOT) else ""
        if released in MODULES:
            return ModuleSpec(name, _MovedLoader(name, __file__))
        if released in NAMES and (spec := PathFinder.find_spec(name, path)) and spec.origin:
            spec.loader = _RenamedLoader(name, spec.origin)
            return spec
        return None


def install() -> None:
    if not any(isinstance(finder, Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, Finder())
