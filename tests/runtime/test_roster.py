from popray.runtime.roster import IDLE_BEATS, LEAST_QUEUED, SILENT_BEATS, Member, Roster


def roster_of(size, ready):
    roster = Roster(size)
    members = [Member(number) for number in range(roster.vacancies)]
    roster.members.update(members)
    for member in members[:ready]:
        member.name = f"actor {member.actor}"
        roster.rest(member)
    return roster, members


def pass_beats(roster, beats, *, frozen=(), waiting=False):
    dismissed = []
    for _ in range(beats):
        for member in roster.members.difference(frozen):
            member.silence = 0
        for member in roster.beat(waiting):
            roster.remove(member)
            dismissed.append(member.actor)
    return dismissed


def test_only_an_actor_that_has_a_cpu_and_no_pulse_is_given_up_and_replaced():
    roster, (frozen, _, queued) = roster_of(3, ready=2)
    roster.idle.clear()  # both are in long jobs
    assert pass_beats(roster, SILENT_BEATS - 1, frozen=[frozen, queued]) == []
    assert pass_beats(roster, 1000, frozen=[frozen, queued]) == [frozen.actor]
    assert (roster.ready, roster.vacancies) == (1, 1)


def test_spare_actors_are_released_after_the_queued_and_asked_for_again_when_jobs_wait():
    roster, _ = roster_of(6, ready=5)
    del roster.idle[-3:]
    assert pass_beats(roster, IDLE_BEATS) == [5, 0, 1]
    assert (roster.ready, roster.vacancies) == (3, 0)
    pass_beats(roster, 5, waiting=True)
    assert roster.vacancies == 3


def test_two_actors_are_always_kept():
    roster, _ = roster_of(3, ready=3)
    roster.idle.pop()
    assert pass_beats(roster, 10 * IDLE_BEATS) == [0]


def test_nobody_is_released_while_the_driver_has_no_jobs_at_all():
    assert pass_beats(roster_of(5, ready=5)[0], 10 * IDLE_BEATS) == []


def test_a_huge_demand_is_queued_a_share_at_a_time():
    roster, members = roster_of(10_000, ready=10)
    assert (len(members), roster.vacancies) == (LEAST_QUEUED, 10)
