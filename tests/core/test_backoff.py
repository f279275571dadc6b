import random

from gnssd.core.backoff import Backoff, BackoffLimits


def backoff(seed=0):
    return Backoff(BackoffLimits(), random.Random(seed))


def test_waits_start_at_about_a_second_and_grow_to_a_minute():
    waiting = backoff()
    waits_s = [waiting.after_failure() for _ in range(3000)]
    assert 0.75 <= waits_s[0] <= 1
    assert sum(waits_s[:3]) < 5
    assert all(45 <= wait_s <= 60 for wait_s in waits_s[11:])


def test_a_refusal_waits_longer_than_a_failure():
    waiting = backoff()
    waits_s = [waiting.after_refusal() for _ in range(20)]
    assert waits_s[0] >= 7.5
    assert 225 <= waits_s[-1] <= 300


def test_clients_that_fail_together_return_apart():
    assert len({backoff(seed).after_failure() for seed in range(20)}) == 20


def test_only_a_healthy_connection_starts_the_waits_afresh():
    waiting = backoff()
    for _ in range(20):
        waiting.after_failure()
        waiting.after_refusal()
    assert waiting.after_failure(worked_s=2) >= 45
    assert waiting.after_failure(worked_s=30) <= 1
    assert waiting.after_refusal() <= 10
