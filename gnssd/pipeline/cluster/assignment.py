"""Assigns stations to a cluster's nodes. Every node applies the same rule to the same facts."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from gnssd.core.saved import Saved


def joined(stations: Iterable[str], pairs: Iterable[Sequence[str]]) -> dict[str, list[str]]:
    """The groups that must stay together. A group's name does not depend on which of its stations exist."""
    members: dict[str, set[str]] = {}
    for pair in pairs:
        group = set[str]().union(*(members.get(end.upper(), {end.upper()}) for end in pair))
        members |= dict.fromkeys(group, group)
    groups: dict[str, list[str]] = {}
    for name in sorted(stations):
        groups.setdefault(min(members.get(name.upper(), [name.upper()])), []).append(name)
    return groups


def share(
    sizes: Mapping[str, int],
    workers: Collection[str],
    owners: Mapping[str, str],
    pinned: Mapping[str, str],
) -> dict[str, str]:
    """Each group's worker: as even as the groups allow, with few moves from the present `owners`.

    A group whose owner is not among the workers is free. A pinned one never moves.
    """
    if not workers:
        return dict(pinned)
    loads = dict.fromkeys(sorted(workers), 0)
    movable: dict[str, list[str]] = {worker: [] for worker in loads}

    def give(group: str, worker: str) -> None:
        loads[worker] += sizes[group]
        movable[worker].append(group)

    for group, worker in pinned.items():
        if worker in loads:
            loads[worker] += sizes[group]
    largest_first = sorted(sizes.keys() - pinned.keys(), key=lambda group: (-sizes[group], group))
    for group in sorted(largest_first, key=lambda group: owners.get(group) not in loads):
        give(group, owners[group] if owners.get(group) in loads else min(loads, key=loads.__getitem__))
    while move := _best_move(sizes, loads, movable):
        group, giver, taker = move
        loads[giver] -= sizes[group]
        movable[giver].remove(group)
        give(group, taker)
    return {**pinned, **{group: worker for worker, groups in movable.items() for group in groups}}


def _best_move(
    sizes: Mapping[str, int], loads: Mapping[str, int], movable: Mapping[str, list[str]]
) -> tuple[str, str, str] | None:
    """The next move, if any. Each lowers the sum of the loads' squares, so the moves come to an end."""
    taker = min(loads, key=loads.__getitem__)
    for giver in sorted(loads, key=lambda worker: -loads[worker]):
        gap = loads[giver] - loads[taker]
        if helpful := [group for group in movable[giver] if sizes[group] < gap]:
            return max(helpful, key=lambda group: (sizes[group] * (gap - sizes[group]), group)), giver, taker
    return None


@dataclass(frozen=True, slots=True)
class Work:
    """The stations in groups, each of which one node runs."""

    stations: Mapping[str, list[str]]
    pinned: Mapping[str, str] = field(default_factory=dict)

    @property
    def sizes(self) -> dict[str, int]:
        return {key: max(len(names), 1) for key, names in self.stations.items()}


@dataclass(frozen=True, slots=True, kw_only=True)
class Facts:
    """What the broker says of the nodes of one role."""

    alike: Collection[str]  # alive, and with the same work in their configuration; this one too
    unlike: Collection[str] = ()  # alive, and with other work
    left: Collection[str] = ()
    owners: Mapping[str, str] = field(default_factory=dict)  # alive or not
    is_young: bool = False  # the connection is so new that others may still be on their way back


@dataclass(frozen=True, slots=True)
class Steps:
    run: set[str]
    claim: list[str]  # and run those that are won
    give: dict[str, str]  # once they have stopped


class StationAssignment:
    """Decides what one node runs. In doubt it runs a station: twice is harmless, not at all loses data."""

    def __init__(self, name: str, configured: Collection[str]) -> None:
        self._name, self._configured = name, {name, *configured}
        # As last known.
        self._peers = set(self._configured)
        self._owners: dict[str, str] = {}

    def save(self) -> Saved:
        return {"peers": sorted(self._peers), "owners": dict(self._owners)}

    def restore(self, saved: Saved) -> None:
        owners = {str(key): str(node) for key, node in saved["owners"].items()}
        self._peers, self._owners = {self._name, *map(str, saved["peers"])}, owners

    def last_run(self, work: Work) -> set[str]:
        owners = self._owners | dict(work.pinned)
        return {key for key in work.stations if owners.get(key) == self._name}

    def alone(self, work: Work, running: Collection[str]) -> set[str]:
        """What to run without the broker: nothing moves, and free work is shared as if all were there."""
        planned = share(work.sizes, self._peers, self._owners, work.pinned)
        owners = planned | {key: node for key, node in self._owners.items() if key in planned}
        self._owners = owners | {key: self._name for key in running if key in owners}
        return self.last_run(work)

    def together(self, work: Work, running: Collection[str], facts: Facts) -> Steps:
        name, alive = self._name, {*facts.alike, *facts.unlike}
        claimed = {key: node for key, node in facts.owners.items() if key in work.stations}
        awaited = {*self._configured, *self._peers, *claimed.values()} if facts.is_young else set()
        awaited -= {*alive, *facts.left}
        present = alive | awaited
        claimed = {key: node for key, node in claimed.items() if node in present}
        # A broker that has lost its store must not set the stations moving.
        recalled = {key: node for key, node in self._owners.items() if facts.is_young and node in present}
        owners = recalled | dict.fromkeys(running, name) | claimed
        sizes = {key: size for key, size in work.sizes.items() if owners.get(key) not in facts.unlike}
        pinned = {key: node for key, node in work.pinned.items() if key in sizes}
        planned = share(sizes, {*facts.alike, *awaited}, owners, pinned)
        self._peers, self._owners = present, owners

        steps = Steps({key for key, node in work.pinned.items() if node == name}, [], {})
        for key in sorted(work.stations.keys() - work.pinned.keys()):
            if key not in claimed:
                if owners.get(key, planned.get(key)) == name:
                    steps.claim.append(key)
            elif claimed[key] == name and planned[key] != name and not awaited:
                steps.give[key] = planned[key]
            elif claimed[key] == name or (key in running and claimed[key] in awaited):
                steps.run.add(key)
        return steps
