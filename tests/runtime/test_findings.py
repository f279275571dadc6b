"""When a finding begins and ends, and how it outlasts a restart."""

import json

import pytest

from gnssd.core.records import Notice
from gnssd.runtime import findings, journal
from gnssd.runtime.findings import Finding, Ledger, Review
from gnssd.runtime.journal import Journal
from tests.support.clock import Clock
from tests.support.simulated import AFTERNOON

DRIFT = Finding("A", "drift", "its ranges drift")


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch, findings, journal)


def stands(ledger, *found, time=None, **word):
    ledger.review(lambda: Review(list(found), **word), lambda _: time)
    return bool(ledger.standing())


def restarted(finding=DRIFT, configured=("A",)):
    before, after = Ledger(), Ledger()
    before.follow(["A"])
    before.begin(finding)
    after.restore(before.save(()).encode())
    after.follow(configured)
    return after


def test_a_finding_is_logged_once_at_its_start_and_once_at_its_end(clock, caplog):
    ledger = Ledger()
    for minutes in range(5):
        assert stands(ledger, DRIFT._replace(text=f"for {minutes} min"))
        clock.pass_s(60)
    assert ledger.standing()[0].text == "for 4 min"
    assert not stands(ledger)
    assert caplog.messages == [
        "A: for 0 min [fault drift begins]",
        "A: it is over [fault drift ends after 5 min]",
    ]


@pytest.mark.parametrize("pause_s", [1, 30, 240])
def test_a_cause_that_comes_and_goes_does_not_make_its_finding_flap(clock, caplog, pause_s):
    ledger = Ledger()
    for _ in range(20):
        stands(ledger, DRIFT)
        for _ in range(4):
            stands(ledger)
            clock.pass_s(pause_s / 4)
    assert ["begins" in message for message in caplog.messages] == [True, False, True]
    clock.pass_s(600)
    assert not stands(ledger)


def test_a_fault_between_two_reviews_is_logged_at_both_ends_and_counted(clock, caplog):
    notices, ledger = Journal(), Ledger()
    notices.on_fault = ledger.begin
    for text in "wrong", "wrong", "":
        notices.judge("A", "drift", text)
    assert not stands(ledger)
    assert caplog.messages == ["A: wrong [fault drift begins]", "A: it is over [fault drift ends after 0 s]"]
    assert (notices.counts(), notices.cleared()) == ({("A", "drift"): 1}, {DRIFT.key})


def test_a_fault_that_is_stated_during_a_review_is_not_ended_by_it(clock):
    ledger = Ledger()
    ledger.review(lambda: ledger.begin(DRIFT) and Review(), lambda _: None)
    assert ledger.standing() == [DRIFT]


def test_a_notice_stands_for_its_time(clock):
    notices = Journal()
    notices.note("A", Notice("file_lost", "a file is gone", stands_s=100))
    clock.pass_s(99)
    assert [fault.as_finding().lasts_s for fault in notices.faults()] == [pytest.approx(1)]
    clock.pass_s(2)
    assert not notices.faults()


def test_an_inherited_fault_ends_when_it_is_seen_to_be_over(clock):
    ledger = restarted()
    assert stands(ledger, time=AFTERNOON)
    assert ledger.standing()[0].text == "its ranges drift (as seen before the restart)"
    assert not stands(ledger, over={DRIFT.key})


def test_an_estimator_that_has_just_started_cannot_clear_an_inherited_fault(clock):
    ledger = restarted()
    assert [stands(ledger, time=AFTERNOON + s, cleared={DRIFT.key}) for s in (0, 30, 60)] == [
        True,
        True,
        False,
    ]


def test_an_inherited_fault_that_nothing_judges_does_not_stand_for_ever(clock):
    ledger = restarted()
    assert [stands(ledger, time=AFTERNOON + s) for s in (0, 870, 900)] == [True, True, False]
    ledger = restarted()
    for wait_s, expected in (0, True), (3500, True), (101, False):
        clock.pass_s(wait_s)
        assert stands(ledger) == expected


def test_an_inherited_event_stands_for_the_rest_of_its_time(clock):
    ledger = restarted(DRIFT._replace(lasts_s=7200))
    for wait_s, expected in (0, True), (7100, True), (161, False):
        clock.pass_s(wait_s)
        assert stands(ledger, time=AFTERNOON) == expected


def test_the_faults_of_a_removed_station_go_and_do_not_come_back(clock):
    ledger = restarted(configured=["B"])
    assert not stands(ledger, DRIFT)
    ledger.follow(["A"])
    assert stands(ledger, DRIFT)


@pytest.mark.parametrize(
    "content",
    [b"", b"\xff", b"[]", b'{"version": 2}', json.dumps({"version": 1, "faults": [{"kind": 1}]}).encode()],
)
def test_a_file_that_does_not_fit_is_refused(content):
    with pytest.raises(ValueError, match=r"Expecting|decode|does not fit|version 2"):
        Ledger().restore(content)
