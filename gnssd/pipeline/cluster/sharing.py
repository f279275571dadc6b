"""How the stations are shared among workers. Every worker applies the same rule to the same facts."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence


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
    """Every move lowers the sum of the loads' squares, so the moves come to an end."""
    taker = min(loads, key=loads.__getitem__)
    for giver in sorted(loads, key=lambda worker: -loads[worker]):
        gap = loads[giver] - loads[taker]
        if helpful := [group for group in movable[giver] if sizes[group] < gap]:
            return max(helpful, key=lambda group: (sizes[group] * (gap - sizes[group]), group)), giver, taker
    return None
