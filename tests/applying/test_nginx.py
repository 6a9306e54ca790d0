"""The includes, followed by real nginx servers."""

import json
import time
from contextlib import ExitStack
from functools import partial

import pytest

import popray.library.apply
from popray.applying import publishing
from popray.applying.stores import content_of
from tests.applying.servers import Nginx, reload_command
from tests.applying.sites import Sites, put, write_csv

ODD = [
    'a"; return 500; #',
    "$uri ${x}",
    "back\\slash\\n",
    "é+%41?",
    "line\nbreak",
    "\udcff",
    "Case",
    "case",
    "x/" * 300 + "x",
]
FILES = {name: name.encode(errors="surrogateescape") * 20 for name in ("a", "b", "c", "d/InRelease", *ODD)}


class Network(Sites):
    """x and y are near each other, z is further off, and the origin furthest."""

    def __init__(self, folder, stack):
        super().__init__(folder, FILES, x=1e6, y=1e6, z=1e6)
        self.servers = {
            name: Nginx(folder / "nginx" / name, folder / name, name == "origin") for name in self.rows
        }
        for name, server in self.servers.items():
            self.rows[name][2] = server.url
        self.save()
        trips = [["x", "y", 5], ["x", "z", 60], ["y", "z", 60], *([name, "origin", 100] for name in "xyz")]
        write_csv(self.plan() / "latency.csv", "source target rtt_ms", trips)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(publishing, "CONFIRM_SECONDS", 0)
            self.first = super().apply()
        self.processes = {
            name: stack.enter_context(server.running()) for name, server in self.servers.items()
        }

    def apply(self, *changes, **options):
        return super().apply(*changes, **{"reload": reload_command(self.folder / "nginx")} | options)

    def lines(self, site):
        return [json.loads(line) for line in self.servers[site].log.read_text().splitlines()]

    def answer(self, site, path, **headers):
        """The server that sent the right bytes."""
        before = len(self.lines(site))
        assert self.servers[site].get(content_of(path), **headers) == (200, self["origin"][path])
        while len(lines := self.lines(site)) == before:  # nginx logs after it answers
            time.sleep(0.01)
        return lines[-1]["answered_by"]


@pytest.fixture
def network(tmp_path):
    with ExitStack() as stack:
        yield Network(tmp_path, stack)


def test_routes_count_as_moved_only_once_nginx_follows_them(network, monkeypatch):
    assert [step.reason.count("does not follow") for step in network.first.failed] == [1, 1, 1]
    monkeypatch.setattr(publishing, "CONFIRM_SECONDS", 0)
    assert not network.apply(reload=None).failed
    assert len(network.apply("push x /a", reload=None).failed) == 2
    assert "not reloaded" in network.apply("push x /b", reload="false {site}").failed[0].reason


def test_a_request_goes_to_the_holder_and_to_the_origin_if_that_fails(network):
    assert not network.apply("push y /a", "push z /a", "push y /b", "push y /c").failed
    assert [network.answer(site, "a") for site in "xyz"] == ["y", "y", "z"]
    assert [line["role"] for line in network.lines("y") if line["path"] == "/a"] == ["peer", "client"]
    assert network.servers["x"].get("/a", Range="bytes=3-5") == (206, b"aaa")
    assert [network.answer("z", "b") for _ in range(2)] == ["y", "z"]  # it is far, so z caches it
    (network.folder / "y/b").unlink()
    assert network.answer("x", "b") == "origin"
    network.processes["y"].terminate()
    network.processes["y"].wait()
    assert network.answer("x", "c") == "origin"


def test_the_plans_own_routing_comes_before_the_nearest_holder(network):
    rows = [[1, "x", "/a", "z", 0.9], [1, "x", "/a", "y", 0.1], [1, "x", "/b", "origin", 1]]
    write_csv(network.folder / "actions/routing.csv", "period site content server share", rows)
    network.apply("push y /a", "push z /a")
    assert network.answer("x", "a") == "z"


def test_routes_move_before_a_copy_is_dropped(network, tmp_path):
    network.apply("push y /a")
    reload = (
        f"sh -c 'ls {tmp_path}/y/a >> {tmp_path}/seen; exec \"$@\"' sh {reload_command(tmp_path / 'nginx')}"
    )
    assert not network.apply("drop y /a", "push z /a y", reload=reload).failed
    assert (tmp_path / "seen").read_text().count("y/a") == 3
    assert (network["y"], network.answer("x", "a")) == ({}, "z")


def test_a_file_is_kept_whole_when_a_client_next_asks_and_is_then_poprays(network):
    network.apply("keep x /a", "keep x /b", "push z /b")
    assert (network.servers["x"].get("/a", "HEAD")[0], network.servers["x"].get("/A")[0]) == (200, 404)
    assert (network.answer("y", "b"), network["x"]) == ("z", {})
    assert network.servers["x"].get("/a?signed=1", Range="bytes=0-1") == (206, b"aa")
    assert [network.answer("x", "b"), network.answer("x", "b"), network.answer("y", "b")] == ["z", "x", "x"]
    assert network["x"] == {name: FILES[name] for name in "ab"}
    assert [line["role"] for line in network.lines("z") if line["path"] == "/b"] == ["peer", "push"]
    network.apply("drop x /a", "drop x /b")
    assert network["x"] == {}


def test_the_spare_disk_caches_for_the_site_and_its_neighbours_but_no_index(network):
    assert [network.answer(site, "a") for site in "xxyy"] == ["origin", "x", "x", "x"]
    assert [network.answer(site, "d/InRelease") for site in "xxy"] == ["origin"] * 3
    assert network.servers["x"].get("/d", header="Location") == (301, f"{network.servers['x'].url}/d/")
    assert network.servers["x"].get("/.popray/records.json")[0] == 404
    assert network.servers["x"].get("/d/%2e%2e/a")[0] == 400


def test_a_banned_file_is_not_cached(network, monkeypatch):
    usual = popray.library.apply.ApplyOptions
    banning = partial(usual, banned=lambda site: ["/[a]"] * (site == "z"))
    monkeypatch.setattr(popray.library.apply, "ApplyOptions", banning)
    network.apply()
    assert [network.answer("z", name) for name in "aabb"] == ["origin", "origin", "origin", "z"]


def test_a_file_that_the_origin_has_changed_or_lost_is_no_longer_served(network):
    network.apply("push x /a", "push x /b")
    put(network.folder / "origin", {"a": b"new"})
    (network.folder / "origin/b").unlink()
    network.apply("drop x /b")
    assert (network.answer("x", "a"), network.servers["x"].get("/b")[0], "b" in network["x"]) == (
        "origin",
        404,
        True,
    )


def test_names_stay_text(network):
    assert not network.apply(
        *(
            change
            for name in ODD
            for change in [("push", "z", content_of(name)), ("keep", "x", content_of(name))]
        )
    ).failed
    routed = ODD[:-1]  # the last is too long for nginx's configuration, so it goes the way of all the rest
    assert [network.answer("x", name) for name in ODD] == ["z"] * len(ODD)
    assert network["x"] == {name: FILES[name] for name in routed}
    assert [network.answer("y", name) for name in routed] == ["x"] * len(routed)
