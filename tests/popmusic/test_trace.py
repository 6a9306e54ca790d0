import numpy as np

from popray.popmusic.trace import Trace, TraceRow
from tests.popmusic.toy import Ring, ShuffledPool, driver_for


def test_a_short_run_has_a_row_for_each_subproblem():
    driver = driver_for(Ring(1, {0: 2}))
    driver.run(ShuffledPool())
    trace = driver.trace.table().to_pydict()
    assert trace["event"] == ["start", "gain", "gain", "none"]
    assert trace["cost"] == [1000, 999, 998, 998]
    assert trace["worker"] == ["", "toy", "toy", "toy"]


def test_a_long_trace_is_thinned_evenly_and_keeps_its_ends():
    trace = Trace()
    trace.add(TraceRow(0, 0, "start"), always=True)
    for second in range(1, 220_000):
        trace.add(TraceRow(second, 0, "none"))
    trace.add(TraceRow(220_000, 0, "end"), always=True)
    assert 20_000 < len(trace.rows) <= 50_000
    assert (trace.rows[0].event, trace.rows[-1].event) == ("start", "end")
    assert np.diff([row.seconds for row in trace.rows]).max() < 20


def test_a_last_row_survives_the_thinning_that_it_causes():
    for rows in (50_000, 50_001):
        trace = Trace()
        for second in range(rows):
            trace.add(TraceRow(second, 0, "none"))
        trace.add(TraceRow(rows, 0, "end"), always=True)
        assert trace.rows[-1].event == "end"
