"""Loads the two tables that decoding depends on: leap seconds and GLONASS channels."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path

from gnssd.config.products import ProductsConfig
from gnssd.core.errors import FormatError, GnssdError
from gnssd.core.leap import LeapSeconds
from gnssd.core.poll import UNNAMED
from gnssd.core.records import Notice, Record
from gnssd.core.shared_tables import SharedChannels
from gnssd.core.signals import GlonassChannels, parse_sat, sat_name
from gnssd.export.files import write_atomically
from gnssd.formats.leap_list import read_leap_list
from gnssd.ingest.files import read_lines
from gnssd.pipeline.products import Products

_VERSION = 1


def apply_configured_tables(config: ProductsConfig, products: Products) -> None:
    if path := config.leap_seconds_file:
        _read_leaps(path, products.leaps)
    for sat, channel in config.glonass_channels.items():
        products.channels.set(sat, channel)


def _read_leaps(path: Path, leaps: LeapSeconds) -> None:
    try:
        leaps.update(read_leap_list(read_lines(path)))
    except FormatError as error:
        raise error.in_file(path) from None


class LeapFile:
    """Follows the file, since a leap second is announced while the daemon runs. Blocks."""

    def __init__(self, path: Path, leaps: LeapSeconds) -> None:
        self._path, self._leaps = path, leaps

    def read_changes(self) -> Iterator[list[Record]]:
        """Reads the small file again. A bad one leaves the table as it is."""
        try:
            _read_leaps(self._path, self._leaps)
        except GnssdError as error:
            yield [Notice("bad_leap_file", str(error))]


class ChannelFile:
    """Keeps the channels across restarts: MSM4 and MSM6 give no GLONASS phase without them."""

    def __init__(self, folder: Path, channels: GlonassChannels) -> None:
        self._path, self._channels = folder / "glonass-channels.json", channels
        self._saved = self._content({}, {})

    def load(self) -> list[Notice]:
        """Loads the saved channels. A configured channel overrules a saved one."""
        try:
            content = json.loads(self._path.read_bytes())
            if content["version"] != _VERSION:
                raise ValueError(f"it has version {content['version']}")
            agreed = {parse_sat(name): int(channel) for name, channel in content["channels"].items()}
            stated = {
                parse_sat(name): {str(sender): int(channel) for sender, channel in senders.items()}
                for name, senders in content.get("senders", {}).items()
            }
        except FileNotFoundError:
            return []
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            return [Notice("bad_state", f"{self._path} is not used: {error}")]
        self._saved, channels = self._content(agreed, stated), self._channels
        for sat in sorted({*agreed, *stated} - channels.known().keys()):
            if sat in stated and isinstance(channels, SharedChannels):
                for sender, channel in stated[sat].items():
                    channels.state(sender, sat, channel)
            elif sat in agreed:
                channels.set(sat, agreed[sat])
        return []

    def save(self) -> None:
        stated = self._channels.statements() if isinstance(self._channels, SharedChannels) else {}
        if (content := self._content(self._channels.known(), stated)) != self._saved:
            write_atomically(self._path, json.dumps(content) + "\n")
            self._saved = content

    @staticmethod
    def _content(agreed: dict[int, int], stated: dict[int, dict[str, int]]) -> dict[str, object]:
        channels = {sat_name(sat): channel for sat, channel in agreed.items()}
        named = {sat_name(sat): senders for sat, senders in stated.items() if senders.keys() - {UNNAMED}}
        return {"version": _VERSION, "channels": channels} | ({"senders": named} if named else {})
