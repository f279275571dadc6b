"""The products folder: each file in it is read when it appears or changes."""

from __future__ import annotations

import logging
import time as host
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from gnssd.core.epoch import Epoch
from gnssd.core.errors import GnssdError
from gnssd.core.records import Notice, Record
from gnssd.core.time import DAY_S, to_ns
from gnssd.formats.kinds import Kind
from gnssd.ingest.files import identify, read_records
from gnssd.pipeline.products import Products

log = logging.getLogger(__name__)

_UNFINISHED = (".tmp", ".part", ".partial", ".crdownload")
# A file that was written so long before the newest of its kind holds nothing for the present.
_OUTDATED_DAYS = {
    **dict.fromkeys((Kind.SP3, Kind.CLOCK, Kind.RINEX_NAVIGATION, Kind.IONEX, Kind.ERP), 30),
    **dict.fromkeys((Kind.DCB, Kind.BIAS_SINEX), 120),
}


class ProductFolder:
    """Polls the folder, since change notices do not cross network file systems. Blocks."""

    def __init__(self, folder: Path, products: Products) -> None:
        self._folder, self._products = folder, products
        self._read: dict[Path, tuple[int, int]] = {}

    def read_changes(self) -> Iterator[list[Record]]:
        """The records of each new file. One caught half written is read again when it has grown."""
        if not self._folder.is_dir():
            yield [Notice("bad_product", f"there is no folder {self._folder}")]
        stamps = self._stamps()
        self._read = dict(self._read.items() & stamps.items())
        new = {path: stamp for path, stamp in stamps.items() if path not in self._read}
        outdated = _outdated({path: written_ns for path, (written_ns, _) in new.items()})
        if outdated:
            log.info("products: passed over %d files that are long outdated", len(outdated))
        for path, stamp in new.items():
            self._read[path] = stamp
            if path not in outdated:
                yield self._records(path)

    def _records(self, path: Path) -> list[Record]:
        """A file that breaks off gives what came before the fault."""
        records: list[Record] = []
        try:
            for record in read_records(path, self._products.leaps, self._products.channels):
                if isinstance(record, Epoch):
                    return [Notice("bad_product", f"{path}: holds observations, which are not products")]
                records.append(record)
        except GnssdError as error:
            return [*records, Notice("bad_product", str(error))]
        log.info("products: read %s", path)
        return records

    def _stamps(self) -> dict[Path, tuple[int, int]]:
        stamps = {}
        for path in sorted(self._folder.rglob("*")):
            with suppress(OSError):  # it has gone since the listing
                hidden = any(part.startswith(".") for part in path.relative_to(self._folder).parts)
                if path.is_file() and not hidden and path.suffix not in _UNFINISHED:
                    status = path.stat()
                    stamps[path] = status.st_mtime_ns, status.st_size
        return stamps


def _outdated(written_ns: dict[Path, int]) -> set[Path]:
    """Reading years of them would hold up a start by hours."""
    newest_ns: dict[Kind, int] = {}
    outdated = set()
    for path in sorted(written_ns, key=written_ns.__getitem__, reverse=True):
        with suppress(GnssdError):  # reading it will report this
            if (kind := identify(path)) in _OUTDATED_DAYS:
                age_ns = newest_ns.setdefault(kind, min(written_ns[path], host.time_ns())) - written_ns[path]
                if age_ns > to_ns(_OUTDATED_DAYS[kind] * DAY_S):
                    outdated.add(path)
    return outdated
