"""Turns the `caster` section into the caster's settings, and checks it."""

from __future__ import annotations

import ipaddress
from collections.abc import Iterator
from typing import TYPE_CHECKING

from gnssd.caster.access import Access, User, is_named
from gnssd.config import Config
from gnssd.config.caster import CasterConfig
from gnssd.config.yaml_tree import Place
from gnssd.core.address import Upload, format_endpoint
from gnssd.core.errors import ConfigError
from gnssd.formats.rtcm.station import station_ids

if TYPE_CHECKING:
    from gnssd.caster.certificate import Certificate

NEAR, VRS, VTEC, KLOBUCHAR = OWN_MOUNTPOINTS = "NEAR", "VRS", "VTEC", "KLOBUCHAR"


def has_caster(config: Config) -> bool:
    return "caster" in config.model_fields_set


def uploading(config: Config) -> list[str]:
    return [name for _, name, source in config.sources() if isinstance(source.source, Upload)]


def rewritten(config: Config) -> dict[str, str]:
    """The station of each rewritten mountpoint."""
    return {other: name for name, each in config.stations.items() if (other := each.rewritten_mountpoint)}


def station_ids_of(config: Config) -> dict[str, int]:
    return station_ids({name: station.station_id for name, station in config.stations.items()})


def _mountpoints(config: Config) -> list[str]:
    return [*config.stations, *rewritten(config), *OWN_MOUNTPOINTS]


def access_of(config: CasterConfig) -> Access:
    users = {
        name: User(name, user.password_hash, user.read, user.upload, user.connections)
        for name, user in config.users.items()
    }
    return Access(users, (() if users else ("*",)) if config.public is None else config.public)


def certificate_of(config: CasterConfig) -> Certificate | None:
    from gnssd.caster.certificate import Certificate  # a replay needs no TLS

    tls = config.tls
    return Certificate(tls.certificate_file, tls.key_file) if tls.certificate_file else None


def caster_faults(config: Config) -> Iterator[tuple[Place, str]]:
    caster, mountpoints = config.caster, _mountpoints(config)
    yield from _rewritten_faults(config)
    yield from _id_faults(config)
    for place, name, source in config.sources():
        if has_caster(config) and name in OWN_MOUNTPOINTS:
            yield place, "the caster has a mountpoint of this name: choose another"
        if isinstance(source.source, Upload):
            if not any(is_named(name, user.upload) for user in caster.users.values()):
                yield (*place, "source"), f"nobody may upload it: give one of caster.users `upload: [{name}]`"
            if source.username or source.password_keys:
                yield (*place, "source"), "an upload logs in as one of caster.users: remove the login here"
    yield from _unknown(("caster", "public"), caster.public or (), mountpoints, "no mountpoint")
    for name, user in caster.users.items():
        place = "caster", "users", name
        yield from _unknown((*place, "read"), user.read, mountpoints, "no mountpoint")
        yield from _unknown(
            (*place, "upload"), user.upload, uploading(config), "no station with `source: upload`"
        )
    for name, push in caster.push.items():
        place, mountpoint = ("caster", "push", name), push.mountpoint or name
        if mountpoint not in mountpoints:
            yield (*place, "mountpoint"), f"must be a station or one of {', '.join(OWN_MOUNTPOINTS)}"
        elif (mountpoint in (NEAR, VRS)) != (push.position is not None):
            yield (*place, "position"), f"is needed for {NEAR} and {VRS}, and for no other mountpoint"
    try:
        certificate_of(caster)
    except ConfigError as error:
        yield ("caster", "tls"), str(error)


def _id_faults(config: Config) -> Iterator[tuple[Place, str]]:
    owners: dict[int, str] = {}
    for name, station in config.stations.items():
        if station.station_id is not None and (owner := owners.setdefault(station.station_id, name)) != name:
            yield ("stations", name, "station_id"), f"{owner} has this ID: rovers could not tell them apart"


def _rewritten_faults(config: Config) -> Iterator[tuple[Place, str]]:
    taken = {name.upper() for name in (*OWN_MOUNTPOINTS, *(name for _, name, _ in config.sources()))}
    for name, station in config.stations.items():
        if other := station.rewritten_mountpoint:
            if not has_caster(config):
                yield ("stations", name, "rewritten_mountpoint"), "needs a `caster` section"
            elif other.upper() in taken:
                yield ("stations", name, "rewritten_mountpoint"), "another mountpoint or stream has this name"
            taken.add(other.upper())


def describe_caster(config: Config, *, addresses: bool = True) -> Iterator[str]:
    if not has_caster(config):
        return
    caster, access = config.caster, access_of(config.caster)
    listens = ("ntrip", caster.plain_listen), ("ntrips", caster.tls.listen)
    urls = " and ".join(f"{scheme}://{format_endpoint(*at)}" for scheme, at in listens if at)
    public = [name for name in _mountpoints(config) if access.is_public(name)]
    where = f"at {urls}" if addresses else "on every node"
    yield f"Caster {where}: {len(access.users)} user(s)\n  public: {', '.join(public) or 'nothing'}"
    for other, name in rewritten(config).items():
        yield f"Mountpoint {other}: {name}, rewritten with its position and antenna"
    for name, push in caster.push.items():
        yield f"Push of {push.mountpoint or name} to {push.to}"


def caster_warnings(config: CasterConfig) -> Iterator[str]:
    reachable = any(at and not _is_loopback(at[0]) for at in (config.listen, config.tls.listen))
    if reachable and not config.users and config.public is None:
        yield 'caster: anybody on the network may read every mountpoint (add users, or write public: "*")'


def _unknown(
    place: Place, patterns: tuple[str, ...], names: list[str], none: str
) -> Iterator[tuple[Place, str]]:
    for pattern in patterns:
        if not any(is_named(name, [pattern]) for name in names):
            yield place, f'{none} matches "{pattern}" (write a list as [A, B]; letter case matters)'


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
