from types import SimpleNamespace

from gnssd.pipeline.sample_order import SampleOrder
from tests.support.simulated import AFTERNOON


def order_of(names):
    (order := SampleOrder(patience_s=5)).expect(names)
    return order


def released(order, now_s, *arrivals):
    for name, after_s in arrivals:
        order.add(name, SimpleNamespace(time=AFTERNOON + after_s), now_s)
    return [(name, round(sample.time - AFTERNOON)) for name, sample in order.due(now_s)]


def test_samples_leave_by_time_and_name_once_all_have_come():
    order = order_of("ABC")
    assert released(order, 0, ("C", 0), ("C", 30), ("B", 0.001), ("B", 30)) == []
    assert released(order, 1, ("A", 0)) == [("A", 0), ("B", 0), ("C", 0)]
    assert released(order, 2, ("A", 30)) == [("A", 30), ("B", 30), ("C", 30)]


def test_a_silent_station_is_waited_for_once_and_again_after_its_return():
    order = order_of("AB")
    assert released(order, 0, ("B", 0)) == released(order, 4.9) == []
    assert released(order, 5) == [("B", 0)]
    assert released(order, 30, ("B", 30)) == [("B", 30)]
    assert released(order, 31, ("A", 30)) == [("A", 30)]
    assert released(order, 60, ("B", 60)) == []


def test_a_station_with_a_wrong_date_delays_the_others_by_the_patience_at_most():
    for wrong_s in -1e8, 1e8:
        order, out = order_of("AB"), []
        for now_s in 0, 30, 60:
            out += released(order, now_s, ("A", now_s + wrong_s), ("B", now_s)) + released(order, now_s + 5)
            assert ("B", now_s) in out
        assert len(out) == 6


def test_a_station_with_a_backlog_is_waited_for_while_it_gains():
    order = order_of("AB")
    released(order, 0, ("A", 0), ("A", 600))
    for step in range(20):
        assert ("A", 600) not in released(order, 2 * step, ("B", 30 * step))
    assert released(order, 43) == [("A", 600)]


def test_what_is_held_of_a_forgotten_station_is_dropped():
    order = order_of("AB")
    released(order, 0, ("A", 0))
    order.forget("A")
    assert released(order, 0, ("B", 0)) == [("B", 0)]
