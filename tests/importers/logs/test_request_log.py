from contextlib import contextmanager

import numpy as np
import pyarrow as pa

from popray.forecasting.logs import open_logs
from popray.importers.logs import request_log
from popray.importers.logs.steps import inputs_of
from tests.replaying.logs import START, log_of, rows_of, saved


@contextmanager
def opened(*paths):
    with open_logs(paths, inputs_of({}, ())) as (log, network, _):
        requests = np.concatenate(list(log.blocks()))
        yield log, requests, network.names.take(requests["site"].copy()).to_pylist()


def test_requests_come_in_order_of_time_with_ties_in_the_files_order(tmp_path, monkeypatch):
    monkeypatch.setattr(request_log, "_BLOCK_ROWS", 64)
    draw = np.random.default_rng(0).integers
    parts = [
        log_of(*((draw(2000) / 4, ["FRA", "JFK"][draw(2)], f"c{draw(90)}", 1) for _ in range(400)))
        for _ in "ab"
    ]
    with opened(*(saved(part, tmp_path, name) for part, name in zip(parts, "ab", strict=True))) as (
        log,
        requests,
        sites,
    ):
        contents = log.names.take(requests["content"].copy()).to_pylist()
        assert list(zip(requests["time"], sites, contents, strict=True)) == [
            row[:3] for row in rows_of(pa.concat_tables(parts))
        ]
        assert log.names.to_pylist() == list(dict.fromkeys(contents))
        for end, run in request_log.by_period(log.blocks(), 70, START + 5):
            assert (end - START) % 70 == 5
            assert ((end - 70 <= run["time"]) & (run["time"] < end)).all()


def test_fractions_of_a_second_in_text_decide_the_order(tmp_path):
    lines = [
        '"2026-03-02 00:00:01,75",FRA,c,1',
        "2026-03-02T00:00:01.5Z,FRA,b,1",
        "2026-03-02T01:00:01.25+01:00,FRA,a,1",
    ]
    (path := tmp_path / "log.csv").write_text("\n".join(["time,site,content,bytes", *lines]))
    with opened(path) as (log, requests, _):
        assert log.names.to_pylist() == ["a", "b", "c"]
        assert (requests["time"] - START).tolist() == [1.25, 1.5, 1.75]


def test_a_line_of_several_requests_is_one_row(tmp_path):
    table = log_of((0, "FRA", "a", 2), (1, "FRA", "b", 2), (2, "FRA", "a", 2))
    with opened(saved(table.append_column("count", [[4, 1, 2]]), tmp_path)) as (log, requests, _):
        assert requests[["content", "requests", "weight"]].tolist() == [(0, 4, 4), (1, 1, 1), (0, 2, 2)]
        assert log.requests == 7


def test_an_aborted_first_download_does_not_give_the_size(tmp_path):
    path = saved(log_of((0, "FRA", "a", 1), (1, "FRA", "a", 8), (2, "FRA", "a", 2)), tmp_path)
    with opened(path) as (log, requests, _):
        assert (log.size_mb.tolist(), requests["weight"].tolist()) == ([8], [0.125, 1, 0.25])
