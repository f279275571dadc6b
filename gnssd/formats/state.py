"""Packs and unpacks estimator state: a zip archive of `state.json` and the `.npy` arrays that it names."""

from __future__ import annotations

import io
import json
import zipfile
import zlib
from typing import IO, Any

import numpy as np

from gnssd.core.errors import FormatError
from gnssd.core.saved import MISFITS, Saved

VERSION = 1

_INDEX, _ARRAY = "state.json", "$array"
_LARGEST_DEFLATED_BYTES = 100_000  # a larger array is a covariance, which does not shrink


class Snapshot:
    """A copy of a tree, which another thread may write while the estimator goes on."""

    def __init__(self, saved: Saved) -> None:
        self._arrays: dict[str, np.ndarray[Any, Any]] = {}
        self._index = json.dumps({"version": VERSION, **saved}, default=self._plain)

    def _plain(self, value: object) -> object:
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray):
            raise TypeError(f"a {type(value).__name__} cannot be saved")
        self._arrays[name := f"{len(self._arrays)}.npy"] = value.copy()
        return {_ARRAY: name}

    def write(self, file: IO[bytes]) -> None:
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr(_INDEX, self._index)
            for name, array in self._arrays.items():
                np.save(data := io.BytesIO(), array, allow_pickle=False)
                stored = array.nbytes > _LARGEST_DEFLATED_BYTES
                archive.writestr(name, data.getvalue(), zipfile.ZIP_STORED if stored else None)


def read_state(file: IO[bytes]) -> Saved:
    """The archive's checksums cover every value."""
    try:
        with zipfile.ZipFile(file) as archive:

            def with_array(node: Saved) -> object:
                if _ARRAY not in node:
                    return node
                return np.load(io.BytesIO(archive.read(node[_ARRAY])), allow_pickle=False)

            saved: Saved = json.loads(archive.read(_INDEX), object_hook=with_array)
            version = saved.pop("version")
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, *MISFITS) as error:
        raise FormatError(f"it is damaged: {error}") from None
    if version != VERSION:
        raise FormatError(f"it has format version {version}, and this release reads version {VERSION}")
    return saved
