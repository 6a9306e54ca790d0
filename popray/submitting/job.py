"""A submitted job: its state, its log and its files on the cluster."""

import json
import re
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode

from popray.errors import InputError
from popray.submitting import entry
from popray.submitting.head import HeadClient, HeadUnavailable, NotFoundOnHead

LABELS_KEY = "popray"  # the key in Ray's job metadata that holds a JobSpec's labels
OUTAGE_SECONDS = 60.0  # following a job fails once the head has not answered for this long
_INTERRUPTED_EXIT_CODE = 130


@dataclass(frozen=True)
class JobState:
    name: str  # pending, running, succeeded, failed or stopped
    message: str  # Ray's explanation of the state
    exit_code: int | None
    seconds: float | None
    node: str | None  # where the command runs; None until it does
    labels: dict[str, Any]

    @property
    def ended(self) -> bool:
        return self.name in ("succeeded", "failed", "stopped")

    @property
    def stopped(self) -> bool:
        """Whether it was stopped through Ray, or by an outside signal, which Ray counts as a failure."""
        return self.name == "stopped" or self.exit_code == _INTERRUPTED_EXIT_CODE


class SubmittedJob:
    def __init__(self, head: HeadClient, id: str) -> None:
        if not re.fullmatch(r"\w[\w-]*", id, re.A):
            raise InputError(f'"{id}" is not a job id. Give the one that `popray submit` printed.')
        self.head, self.id = head, id

    def state(self) -> JobState:
        details = self._request("GET", "")
        labels = (details.get("metadata") or {}).get(LABELS_KEY)
        if labels is None:
            raise InputError(f"job {self.id} did not come from `popray submit`. Use `ray job` for it.")
        began, ended = details.get("start_time"), details.get("end_time") or 1000 * time.time()
        return JobState(
            name=details["status"].lower(),
            message=self.head.redact(details.get("message") or ""),
            exit_code=details.get("driver_exit_code"),
            seconds=max(0.0, (ended - began) / 1000) if began else None,
            node=details.get("driver_node_id"),
            labels=json.loads(labels),
        )

    def log(self) -> str:
        return self.head.redact(self._request("GET", "/logs")["logs"])

    def stop(self) -> None:
        self._request("POST", "/stop")

    def reply(self, state: JobState) -> dict[str, Any] | None:
        """The command's --json output, or None if it has not printed that."""
        if not self.files(state, entry.REPLY_FILE):
            return None
        text = b"".join(self.stream(state, entry.REPLY_FILE)).decode(errors="replace")
        try:
            reply: dict[str, Any] = json.loads(text)
        except ValueError:
            return None
        if "error" in reply:
            reply["error"] = self.head.redact(reply["error"])
        return reply

    def files(self, state: JobState, pattern: str) -> set[str]:
        """The matching paths in the job's folder on the head. A folder's path ends in a slash."""
        if state.node is None:
            return set()
        root = f"{entry.job_folder(self.id)}/"
        query = urlencode({"node_id": state.node, "glob": root + pattern})
        groups = self.head.request_json("GET", f"/api/v0/logs?{query}")["data"]["result"]
        return {path.removeprefix(root) for paths in groups.values() for path in paths}

    def stream(self, state: JobState, name: str) -> Iterator[bytes]:
        path = f"{entry.job_folder(self.id)}/{name}"
        # By default, Ray sends only the last thousand lines, and times out after 30 s.
        query = urlencode({"node_id": state.node, "filename": path, "lines": -1, "timeout": 24 * 3600})
        return self.head.stream(f"/api/v0/logs/file?{query}")

    def _request(self, method: str, suffix: str) -> dict[str, Any]:
        try:
            return self.head.request_json(method, f"/api/jobs/{self.id}{suffix}")
        except NotFoundOnHead:
            raise InputError(
                f"{self.head.address} has no job {self.id}. Check the id and the address. "
                "A head that was restarted forgets its jobs."
            ) from None


class LogFollower:
    """Shows each line of a job's log once, even if `until_ended` is interrupted and called again."""

    def __init__(self, job: SubmittedJob, show: Callable[[str], object]) -> None:
        self._job, self._show = job, show
        self._shown = 0

    def until_ended(self) -> JobState:
        began = last_answer = time.monotonic()
        while True:
            try:
                state = self._job.state()  # before the log, which is then complete if the job has ended
                self._show_new_lines(state)
                if state.ended:
                    return state
                last_answer = time.monotonic()
            except HeadUnavailable:
                if time.monotonic() >= last_answer + OUTAGE_SECONDS:
                    raise
            # Ray sends the whole log each time, so a long job is polled less often.
            time.sleep(min(10.0, 0.5 + (time.monotonic() - began) / 100))

    def _show_new_lines(self, state: JobState) -> None:
        try:
            log = self._job.log()
        except HeadUnavailable:
            if state.ended:  # its node may be gone, and the state already reports that
                return
            raise
        lines = log.splitlines() if state.ended else log[: log.rfind("\n") + 1].splitlines()
        for line in lines[self._shown :]:
            self._shown += 1
            self._show(line)
