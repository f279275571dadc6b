"""The rule by which workers share stations, and what each does about it."""

from collections import Counter

from hypothesis import given
from hypothesis import strategies as st

from gnssd.pipeline.cluster.assignment import Facts, StationAssignment, Work, joined, share

WORK = Work({name: [name] for name in "ABCD"})
SPLIT = {"A": "w1", "B": "w1", "C": "w2", "D": "w2"}  # not what a fresh start would give


def test_chains_of_pairs_make_one_group_whose_name_outlasts_its_first_station():
    pairs = [("a", "C"), ("D", "E"), ("C", "D")]
    assert joined("ABCDE", pairs) == {"A": ["A", "C", "D", "E"], "B": ["B"]}
    assert joined("CD", pairs) == {"A": ["C", "D"]}


@given(
    st.lists(st.tuples(st.integers(1, 4), st.sampled_from("wxyz-")), max_size=30),
    st.sets(st.sampled_from("wxyz"), min_size=1),
)
def test_no_single_move_would_make_the_shares_more_even_and_they_then_stay(groups, workers):
    sizes = {str(n): size for n, (size, _) in enumerate(groups)}
    planned = share(sizes, workers, {str(n): owner for n, (_, owner) in enumerate(groups)}, {})
    loads = {worker: sum(sizes[g] for g in sizes if planned[g] == worker) for worker in workers}
    assert all(loads[planned[group]] - min(loads.values()) <= size for group, size in sizes.items())
    assert share(sizes, workers, planned, {}) == planned


def test_a_newcomer_gets_its_share_and_nothing_else_moves():
    sizes = dict.fromkeys(map(str, range(300)), 1)
    before = share(sizes, ["a", "b"], {}, {})
    after = share(sizes, ["a", "b", "c"], before, {})
    assert Counter(after[group] for group in sizes if after[group] != before[group]) == {"c": 100}


def test_a_pinned_station_counts_and_stays_even_with_a_worker_that_is_down():
    sizes = dict.fromkeys("ABCD", 1)
    assert share(sizes, ["x", "y"], {}, {"A": "x", "B": "x"}) == {"A": "x", "B": "x", "C": "y", "D": "y"}
    assert share(sizes, ["y"], {}, {"A": "x"})["A"] == "x"


def settled():
    duties = StationAssignment("w1", [])
    assert duties.together(WORK, "AB", Facts(alike=["w1", "w2"], owners=SPLIT)).run == {"A", "B"}
    return duties


def test_a_dead_workers_stations_are_claimed_but_not_just_after_the_broker_has_returned():
    young = {"alike": ["w1"], "owners": SPLIT, "is_young": True}
    assert settled().together(WORK, "AB", Facts(**young)).claim == []
    assert settled().together(WORK, "AB", Facts(**young, left=["w2"])).claim == ["C", "D"]
    assert settled().together(WORK, "AB", Facts(alike=["w1"], owners=SPLIT)).claim == ["C", "D"]


def test_a_broker_without_its_store_is_told_only_ones_own_claims():
    for alike in ["w1"], ["w1", "w2"]:
        assert settled().together(WORK, "AB", Facts(alike=alike, is_young=True)).claim == ["A", "B"]


def test_a_worker_that_was_cut_off_yields_to_the_live_owner():
    steps = settled().together(WORK, "AB", Facts(alike=["w1", "w2"], owners=dict.fromkeys("ABCD", "w2")))
    assert (steps.run, steps.claim) == (set(), [])


def test_stations_are_handed_only_to_a_worker_that_knows_them():
    owners = dict.fromkeys("ABCD", "w1")
    assert len(settled().together(WORK, "ABCD", Facts(alike=["w1", "w2"], owners=owners)).give) == 2
    assert settled().together(WORK, "ABCD", Facts(alike=["w1"], unlike=["w2"], owners=owners)).give == {}
    assert settled().together(WORK, "AB", Facts(alike=["w1"], unlike=["w2"], owners=SPLIT)).claim == []


def test_without_the_broker_a_restarted_worker_has_its_own_and_its_share_of_new_stations():
    (restarted := StationAssignment("w1", [])).restore(settled().save())
    assert restarted.alone(WORK, ()) == {"A", "B"}
    assert restarted.alone(Work({name: [name] for name in "ABCDEF"}), "AB") == {"A", "B", "E"}
    shares = [StationAssignment(name, ["w1", "w2"]).alone(WORK, ()) for name in ("w1", "w2")]
    assert sorted([*shares[0], *shares[1]]) == list("ABCD")
