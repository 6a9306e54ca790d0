import pytest

from popray.workers.actor_registry import (
    DEAD_AFTER_TICKS,
    FAILING_TICKS,
    FAILING_TICKS_ONCE_READY,
    PENDING_ACTOR_LIMIT,
    RELEASE_AFTER_TICKS,
    ActorRecord,
    ActorRegistry,
)


def registry_of(size, ready):
    registry = ActorRegistry(size)
    records = [ActorRecord(number) for number in range(registry.shortfall)]
    registry.records.update(records)
    for record in records[:ready]:
        record.name = f"actor {record.actor}"
        registry.mark_idle(record)
    return registry, records


def pass_ticks(registry, ticks, *, frozen=(), waiting=False):
    removed = []
    for _ in range(ticks):
        for record in registry.records.difference(frozen):
            record.silent_ticks = 0
        for record in registry.tick(waiting):
            registry.remove(record)
            removed.append(record.actor)
    return removed


def test_only_an_actor_that_has_a_cpu_and_no_reply_to_pings_is_replaced():
    registry, (frozen, _, queued) = registry_of(3, ready=2)
    registry.idle.clear()  # both are in long jobs
    assert pass_ticks(registry, DEAD_AFTER_TICKS - 1, frozen=[frozen, queued]) == []
    assert pass_ticks(registry, 1000, frozen=[frozen, queued]) == [frozen.actor]
    assert (registry.ready, registry.shortfall) == (1, 1)


def test_spare_actors_are_released_after_the_queued_and_asked_for_again_when_jobs_wait():
    registry, _ = registry_of(6, ready=5)
    del registry.idle[-3:]
    assert pass_ticks(registry, RELEASE_AFTER_TICKS) == [5, 0, 1]
    assert (registry.ready, registry.shortfall) == (3, 0)
    pass_ticks(registry, 5, waiting=True)
    assert registry.shortfall == 3


def fail_to_start(registry, ticks):
    for _ in range(ticks):
        pass_ticks(registry, 1)
        for _ in range(50):  # every queued actor at once, as when Ray places them on a lost node
            registry.note_start_failure()


@pytest.mark.parametrize(("ready", "ticks"), [(0, FAILING_TICKS), (1, FAILING_TICKS_ONCE_READY)])
def test_actors_that_die_as_they_start_count_once_a_tick(ready, ticks):
    registry, records = registry_of(50, ready)
    registry.remove(records[0])
    fail_to_start(registry, ticks - 1)
    assert (registry.cannot_start_actors, registry.shortfall) == (False, 0)
    pass_ticks(registry, 1)
    assert registry.shortfall == 1
    fail_to_start(registry, 1)
    assert registry.cannot_start_actors


def test_a_group_with_a_ready_actor_never_gives_up():
    registry, _ = registry_of(2, ready=1)
    fail_to_start(registry, 10 * FAILING_TICKS_ONCE_READY)
    assert not registry.cannot_start_actors


def test_two_actors_are_always_kept():
    registry, _ = registry_of(3, ready=3)
    registry.idle.pop()
    assert pass_ticks(registry, 10 * RELEASE_AFTER_TICKS) == [0]


def test_nobody_is_released_while_the_driver_has_no_jobs_at_all():
    assert pass_ticks(registry_of(5, ready=5)[0], 10 * RELEASE_AFTER_TICKS) == []


def test_a_huge_demand_is_queued_a_share_at_a_time():
    registry, records = registry_of(10_000, ready=10)
    assert (len(records), registry.shortfall) == (PENDING_ACTOR_LIMIT, 10)
