"""The whole loop: an origin and three nginx servers, with traffic, planned from their own logs."""

import json
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pyarrow.csv
import pytest

import popray
from popray.applying import publishing
from tests.applying.servers import Nginx, reload_command
from tests.applying.sites import put, visible, write_csv
from tests.forecasting.test_forecast import HOUR, at
from tests.replaying.logs import START

SITES, HOURS, FILES = ("FRA", "AMS", "LHR"), 8, 400


def traffic(hour):
    """Zipf's law, in which a few files rise to the top each hour."""
    generator, rank = np.random.default_rng(hour), np.arange(1, FILES + 1.0)
    rank[FILES - 3 * hour - 3 : FILES - 3 * hour] = 5, 10, 20
    chosen = generator.choice(FILES, 900, p=1 / rank / (1 / rank).sum())
    return list(
        zip(
            generator.choice(SITES, len(chosen), p=[0.5, 0.3, 0.2]),
            map("pool/f{}.deb".format, chosen),
            strict=True,
        )
    )


def test_the_loop_serves_the_right_bytes_from_the_planned_servers_as_a_replay_foretells(
    tmp_path, monkeypatch
):
    generator = np.random.default_rng(0)
    # nginx counts its cache in whole blocks, with each file's header.
    files = {f"pool/f{n}.deb": generator.bytes(4096 * generator.integers(4, 16) - 1000) for n in range(FILES)}
    put(tmp_path / "origin", files)
    servers = {
        name: Nginx(tmp_path / "nginx" / name, tmp_path / name, name == "origin")
        for name in ("origin", *SITES)
    }
    rows = [[name, name, 1.5, servers[name].url, ""] for name in SITES] + [
        ["origin", "origin", "", servers["origin"].url, "IAD"]
    ]
    sites = write_csv(tmp_path / "sites.csv", "site store disk_mb url airport", rows)
    for name in (*SITES, "logs"):
        (tmp_path / name).mkdir()
    settings = {"sites": "sites.csv", "logs": ["logs"], "state": "state", "time_limit": 0.2, "workers": 1}
    settings["reload"] = reload_command(tmp_path / "nginx")
    (config := tmp_path / "loop.toml").write_text(
        "".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items())
    )
    with (
        monkeypatch.context() as patch
    ):  # the first turn only writes the includes, which nginx needs to start
        patch.setattr(publishing, "CONFIRM_SECONDS", 0)
        popray.turn(config, yes=True)

    def get(site, path, **headers):
        assert servers[site].get(f"/{path}", **headers) == (200, files[path])

    def probe(is_over, paths):
        """Ranges of files that no client counts on, so that the probes disturb neither caches nor keeps."""
        count = 0
        while not is_over.wait(0.002):
            site, path = SITES[count % 3], paths[count % len(paths)]
            assert servers[site].get(f"/{path}?probe", Range="bytes=7-99") == (206, files[path][7:100])
            count += 1
        return count

    def ship(hour):
        """An hour's traffic takes a second here, so its lines are given the times that they stand for."""
        lines = []
        for site in SITES:
            lines += map(json.loads, servers[site].log.read_text().splitlines())
            servers[site].log.write_text("")
        lines = sorted(
            (line for line in lines if "?probe" not in line["path"]), key=lambda line: float(line["time"])
        )
        for number, line in enumerate(lines):
            line["time"] = f"{START + HOUR * (hour + number / len(lines)):.3f}"
        (tmp_path / f"logs/{hour}.log").write_text("".join(json.dumps(line) + "\n" for line in lines))
        return [line for line in lines if line["role"] == "client"]

    answers, named, as_planned = [], {}, 0
    with ExitStack() as stack, ThreadPoolExecutor(1) as thread:
        processes = {name: stack.enter_context(server.running()) for name, server in servers.items()}
        for hour in range(HOURS):
            held = {site: visible(tmp_path / site) for site in SITES}
            for number, request in enumerate(traffic(hour)):
                get(*request)
                if number % 25 == 0:  # nginx trims its cache every ten seconds, and when it is reloaded
                    processes[SITES[number % 3]].send_signal(signal.SIGHUP)
            for site in SITES:  # its one worker has logged the earlier requests once it answers this
                servers[site].get("/.popray/routes?probe")
            answers.append(ship(hour))
            for line in answers[-1]:
                server, path = named.get((line["site"], line["path"])), line["path"][1:]
                if path in held.get(server, ()):
                    assert line["answered_by"] in (server, line["site"])  # its own cache comes first
                    as_planned += line["answered_by"] == server
            probing = thread.submit(probe, is_over := threading.Event(), list(files)[:200])
            try:
                assert popray.turn(config, yes=True, until=at(hour + 1)).figures["status"] == "ok"
            finally:
                is_over.set()
            assert probing.result() > 0
            routing = pyarrow.csv.read_csv(tmp_path / "state/actions/routing.csv").to_pylist()
            named = {(row["site"], row["content"]): row["server"] for row in routing}
    assert as_planned > 0.4 * 900 * (HOURS - 1)
    assert all(data == files[path] for site in SITES for path, data in visible(tmp_path / site).items())

    counted = [line for lines in answers[2:] for line in lines]
    sent = [int(line["bytes"]) for line in counted]
    real = np.average([line["answered_by"] == "origin" for line in counted], weights=sent)
    for rule in ("greedy", "lru"):
        replay = popray.replay(
            tmp_path / "logs", tmp_path / rule, sites=sites, policy="popray", warm_up="2h", between_plans=rule
        )
        assert real == pytest.approx(replay.policies["popray"]["origin_share"], abs=0.05)
