"""From a command and its files to a job on the cluster."""

import io
import json
import secrets
import shlex
import time
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from popray.errors import InputError, PoprayError
from popray.io.folders.uris import Uri
from popray.jobs import entry
from popray.jobs.head import TOO_BIG, Head, NotFound
from popray.jobs.job import LABELS, Job

UPLOAD_CAP = 100 << 20  # the dashboard's limit on a request
_STOP_SECONDS = 120  # Ray's own 3 s do for a checkpoint, but not for checking and writing a large plan


@dataclass(frozen=True)
class Order:
    """A popray command as the cluster should run it."""

    words: Sequence[str] = field(repr=False)  # all but --out. A URI among them may hold credentials
    files: Mapping[str, Path | bytes] = field(repr=False)  # what travels, by its path in the job's folder
    out: Uri | None  # None keeps the results on the head, to be fetched
    labels: Mapping[str, str | None]  # kept with the job, for all who have the token to read


def upload(head: Head, order: Order) -> Job:
    """Put all that the job needs on the cluster. Nothing runs until `start`."""
    ray = head.ray_version()
    if entry.is_older(ray, entry.OLDEST_RAY):
        raise PoprayError(
            f"the cluster runs Ray {ray}, and popray needs {entry.OLDEST_RAY} or newer. "
            f"Upgrade every node: pip install 'ray[default]>={entry.OLDEST_RAY}'."
        )
    job = Job(head, f"popray-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(3)}")
    out = order.out and order.out.text
    written = json.dumps({"id": job.id, "ray": ray, "words": order.words, "out": out}).encode()
    packages = {"files": _pack({entry.ORDER: written, **order.files}), "code": _pack(_own_code())}
    for part, package in packages.items():
        path = f"/api/packages/gcs/{_package_name(job, part)}"
        with suppress(NotFound):
            head.send("GET", path)  # asking for a package is what makes Ray keep it until its job starts
        head.send("PUT", path, package)
    return job


def start(job: Job, order: Order, *, python: str, install: bool) -> None:
    environment: dict[str, object] = {
        "working_dir": f"gcs://{_package_name(job, 'files')}",
        "py_modules": [f"gcs://{_package_name(job, 'code')}"],
        "env_vars": {"RAY_JOB_STOP_WAIT_TIME_S": str(_STOP_SECONDS)},
    }
    if install:
        environment["pip"] = [f"{name}>={oldest}" for name, oldest in entry.OLDEST.items()]
    request = {
        "submission_id": job.id,
        "entrypoint": f"exec {shlex.quote(python)} -m {entry.__name__}",
        "runtime_env": environment,
        "metadata": {LABELS: json.dumps(order.labels)},  # as ASCII: Ray takes only valid Unicode
    }
    job.head.ask("POST", "/api/jobs/", request)


def _package_name(job: Job, part: str) -> str:
    return f"_ray_pkg_{job.id.replace('-', '_')}_{part}.zip"


def _own_code() -> dict[str, Path]:
    """popray always travels: it is small, and then a copy on the cluster cannot be the wrong one."""
    source = Path(__file__).parents[1]
    return {f"popray/{path.relative_to(source).as_posix()}": path for path in source.rglob("*.py")}


def _pack(files: Mapping[str, Path | bytes]) -> bytes:
    package = io.BytesIO()
    with zipfile.ZipFile(package, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, source in files.items():
            with (
                io.BytesIO(source) if isinstance(source, bytes) else source.open("rb") as file,
                archive.open(name, "w", force_zip64=True) as packed,
            ):
                while block := file.read(1 << 20):
                    packed.write(block)
                    _require_room(package)
    _require_room(package)
    return package.getvalue()


def _require_room(package: io.BytesIO) -> None:
    if package.tell() >= UPLOAD_CAP:
        raise InputError(
            f"the job's files, compressed, exceed the {UPLOAD_CAP >> 20} MiB that Ray accepts. {TOO_BIG}"
        )
