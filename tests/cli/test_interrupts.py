import signal
import time

import pytest

from popray.cli.interrupts import Interrupts


@pytest.fixture
def interrupts():
    interrupts = Interrupts()
    with interrupts.installed(permanently=False):
        yield interrupts


def is_interrupted(action):
    try:
        action()
    except KeyboardInterrupt:
        return True
    return False


def ctrl_c():
    signal.raise_signal(signal.SIGINT)


def test_an_impatient_second_ctrl_c_is_ignored(interrupts):
    assert [is_interrupted(ctrl_c), is_interrupted(ctrl_c)] == [True, False]


def test_a_held_ctrl_c_is_only_noted(interrupts):
    interrupts.hold()
    assert not is_interrupted(ctrl_c)
    assert interrupts.received


def test_a_ctrl_c_that_python_drops_comes_again():
    class Finalised:
        def __del__(self):
            ctrl_c()

    def drop_it_and_wait():
        Finalised()
        for _ in range(3000):
            time.sleep(0.01)

    with Interrupts().installed(permanently=False):
        assert is_interrupted(drop_it_and_wait)
