import re
import sys

from popray import Progress
from popray.cli.command import Context
from popray.cli.interrupts import Interrupts
from popray.cli.progress import describe, progress_display
from popray.reporting.summary_rows import COMPILING_NOTICE
from tests.popmusic.toy import Ring, ShuffledPool, driver_for

CONTEXT = Context(0.0, Interrupts())


def searching(seconds):
    return Progress("searching", seconds, 750, 1000, subproblems=12, queued=9, busy=1, workers=2)


def test_a_log_gets_a_line_for_each_phase_and_every_few_seconds(capsys):
    with progress_display(CONTEXT) as show:
        for progress in Progress("constructing", 0.5), *map(searching, (1, 2, 5.9, 6, 7)):
            show(progress)
    assert capsys.readouterr().err.splitlines() == [
        "[   0.5 s] constructing",
        "[   1.0 s] searching  cost 750.00  gain 25.00%  O 9  busy 1/2  solved 12",
        "[   6.0 s] searching  cost 750.00  gain 25.00%  O 9  busy 1/2  solved 12",
    ]


def test_compiling_is_explained_once(capsys):
    with progress_display(CONTEXT) as show:
        show(Progress("compiling", 1))
        show(Progress("compiling", 20))
    assert capsys.readouterr().err.count(COMPILING_NOTICE) == 1


def test_a_terminal_gets_a_live_line_and_its_cursor_back(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "100")
    with progress_display(CONTEXT) as show:
        show(searching(1))
    shown = capsys.readouterr().err
    assert "gain 25.00%" in shown
    assert "\x1b[?25h" in shown


class PoolWithQueue(ShuffledPool):
    """Takes two jobs more than it has workers, as a Ray pool queues jobs for its actors."""

    @property
    def room(self):
        return super().room + 2


def test_the_line_never_shows_more_busy_workers_than_there_are():
    pool, lines = PoolWithQueue(workers=2), []
    driver_for(Ring(60), lambda progress: lines.append(describe(progress))).run(pool)
    assert max(map(len, pool.waits)) == 4
    shown = {re.search(r"busy (\d+)/(\d+)", line).groups() for line in lines}
    assert ("2", "2") in shown
    assert all(int(busy) <= int(workers) for busy, workers in shown)
