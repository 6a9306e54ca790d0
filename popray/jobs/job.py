"""A submitted job: its state, its log and the files that it left on the cluster."""

import json
import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode

from popray.errors import InputError
from popray.jobs import entry
from popray.jobs.head import Head, NotFound, Unavailable

LABELS = "popray"  # the key of Ray's metadata under which an order's labels are kept
OUTAGE_SECONDS = 60.0  # how long a head may be silent before following it is given up
_INTERRUPTED = 130


@dataclass(frozen=True)
class State:
    name: str  # pending, running, succeeded, failed or stopped
    message: str  # Ray's
    exit_code: int | None
    seconds: float | None
    node: str | None  # where the command runs; None until it does
    labels: dict[str, Any]

    @property
    def ended(self) -> bool:
        return self.name in ("succeeded", "failed", "stopped")

    @property
    def stopped(self) -> bool:
        """Through Ray, or by a signal from elsewhere, which Ray counts as a failure."""
        return self.name == "stopped" or self.exit_code == _INTERRUPTED


class Job:
    def __init__(self, head: Head, id: str) -> None:
        if not re.fullmatch(r"\w[\w-]*", id, re.A):
            raise InputError(f'"{id}" is not a job\'s id. Give the one that `popray submit` printed.')
        self.head, self.id = head, id

    def state(self) -> State:
        details = self._ask("GET", "")
        labels = (details.get("metadata") or {}).get(LABELS)
        if labels is None:
            raise InputError(f"job {self.id} did not come from `popray submit`. Use `ray job` for it.")
        began, ended = details.get("start_time"), details.get("end_time") or 1000 * time.time()
        return State(
            name=details["status"].lower(),
            message=self.head.scrub(details.get("message") or ""),
            exit_code=details.get("driver_exit_code"),
            seconds=max(0.0, (ended - began) / 1000) if began else None,
            node=details.get("driver_node_id"),
            labels=json.loads(labels),
        )

    def log(self) -> str:
        return self.head.scrub(self._ask("GET", "/logs")["logs"])

    def stop(self) -> None:
        self._ask("POST", "/stop")

    def reply(self, state: State) -> dict[str, Any] | None:
        """What the command printed for --json. None if it has not got that far."""
        if not self.files(state, entry.REPLY):
            return None
        text = b"".join(self.blocks(state, entry.REPLY)).decode(errors="replace")
        try:
            reply: dict[str, Any] = json.loads(text)
        except ValueError:
            return None
        if "error" in reply:
            reply["error"] = self.head.scrub(reply["error"])
        return reply

    def files(self, state: State, pattern: str) -> set[str]:
        """The paths that match, within the job's folder on the head. A folder's ends in a slash."""
        if state.node is None:
            return set()
        root = f"{entry.shelf(self.id)}/"
        query = urlencode({"node_id": state.node, "glob": root + pattern})
        groups = self.head.ask("GET", f"/api/v0/logs?{query}")["data"]["result"]
        return {path.removeprefix(root) for paths in groups.values() for path in paths}

    def blocks(self, state: State, name: str) -> Iterator[bytes]:
        path = f"{entry.shelf(self.id)}/{name}"
        # Left to itself, Ray sends the last thousand lines, and gives up after 30 s.
        query = urlencode({"node_id": state.node, "filename": path, "lines": -1, "timeout": 24 * 3600})
        return self.head.blocks(f"/api/v0/logs/file?{query}")

    def _ask(self, method: str, tail: str) -> dict[str, Any]:
        try:
            return self.head.ask(method, f"/api/jobs/{self.id}{tail}")
        except NotFound:
            raise InputError(
                f"{self.head.address} has no job {self.id}. Check the id and the address. "
                "A head that was restarted forgets its jobs."
            ) from None


class Follower:
    """Shows each line of a job's log once, however often it is interrupted and called again."""

    def __init__(self, job: Job, show: Callable[[str], object]) -> None:
        self._job, self._show = job, show
        self._shown = 0

    def until_ended(self) -> State:
        began = heard = time.monotonic()
        while True:
            try:
                state = self._job.state()  # first: the log of a job that has ended is whole
                self._catch_up(state)
                if state.ended:
                    return state
                heard = time.monotonic()
            except Unavailable:
                if time.monotonic() >= heard + OUTAGE_SECONDS:
                    raise
            # Ray sends the whole log each time, so a long job is asked less often.
            time.sleep(min(10.0, 0.5 + (time.monotonic() - began) / 100))

    def _catch_up(self, state: State) -> None:
        try:
            log = self._job.log()
        except Unavailable:
            if state.ended:  # its node may be gone, which is the very thing to report
                return
            raise
        lines = log.splitlines() if state.ended else log[: log.rfind("\n") + 1].splitlines()
        for line in lines[self._shown :]:
            self._shown += 1
            self._show(line)
