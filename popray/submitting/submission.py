"""Uploads a command with its files to a cluster, and starts it as a Ray job."""

import io
import json
import secrets
import shlex
import time
import zipfile
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from popray.common.user_code import source_files
from popray.errors import InputError, PoprayError
from popray.io.folders.uris import Uri
from popray.submitting import entry
from popray.submitting.head import TOO_BIG_REMEDY, HeadClient, NotFoundOnHead
from popray.submitting.job import LABELS_KEY, SubmittedJob

UPLOAD_CAP = 100 << 20  # the dashboard's limit on a request
# Ray's default of 3 s is enough for a checkpoint, but not to check and write a large plan.
_STOP_SECONDS = 120


@dataclass(frozen=True)
class JobSpec:
    """A popray command as the cluster should run it."""

    argv: Sequence[str] = field(repr=False)  # without --out; a URI here may hold credentials
    files: Mapping[str, Path | bytes] = field(repr=False)  # by path in the job's folder
    out: Uri | None  # None keeps the results on the head, to be fetched
    # Saved in the job's metadata, which anyone with the token can read.
    labels: Mapping[str, str | None]
    modules: Sequence[Path] = ()  # the user's own
    libraries: Collection[str] = ()  # that those import


def upload(head: HeadClient, spec: JobSpec) -> SubmittedJob:
    """Upload everything that the job needs. Nothing runs until `start`."""
    ray = head.ray_version()
    if entry.is_older(ray, entry.MIN_RAY):
        raise PoprayError(
            f"the cluster runs Ray {ray}, and popray needs {entry.MIN_RAY} or newer. "
            f"Upgrade every node: pip install 'ray[default]>={entry.MIN_RAY},<{entry.UNTESTED_RAY}'."
        )
    job = SubmittedJob(head, f"popray-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(3)}")
    out = spec.out and spec.out.text
    spec_json = json.dumps({"id": job.id, "ray": ray, "words": spec.argv, "out": out}).encode()
    # popray is always uploaded: it is small, and the cluster's own copy may be another version.
    code = source_files([Path(__file__).parents[1], *spec.modules])
    packages = {"files": _zip({entry.SPEC_FILE: spec_json, **spec.files}), "code": _zip(code)}
    for part, package in packages.items():
        path = f"/api/packages/gcs/{_package_name(job, part)}"
        with suppress(NotFoundOnHead):
            head.send("GET", path)  # this request makes Ray keep the package until its job starts
        head.send("PUT", path, package)
    return job


def start(job: SubmittedJob, spec: JobSpec, *, python: str, install: Sequence[str]) -> None:
    environment: dict[str, object] = {
        "working_dir": f"gcs://{_package_name(job, 'files')}",
        "py_modules": [f"gcs://{_package_name(job, 'code')}"],
        "env_vars": {"RAY_JOB_STOP_WAIT_TIME_S": str(_STOP_SECONDS)},
    }
    if install:
        environment["pip"] = list(install)
    request = {
        "submission_id": job.id,
        "entrypoint": f"exec {shlex.quote(python)} -m {entry.__name__}",
        "runtime_env": environment,
        "metadata": {LABELS_KEY: json.dumps(spec.labels)},  # as ASCII: Ray takes only valid Unicode
    }
    job.head.request_json("POST", "/api/jobs/", request)


def _package_name(job: SubmittedJob, part: str) -> str:
    return f"_ray_pkg_{job.id.replace('-', '_')}_{part}.zip"


def _zip(files: Mapping[str, Path | bytes]) -> bytes:
    package = io.BytesIO()
    with zipfile.ZipFile(package, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, source in files.items():
            with (
                io.BytesIO(source) if isinstance(source, bytes) else source.open("rb") as file,
                archive.open(name, "w", force_zip64=True) as packed,
            ):
                while block := file.read(1 << 20):
                    packed.write(block)
                    _require_within_cap(package)
    _require_within_cap(package)
    return package.getvalue()


def _require_within_cap(package: io.BytesIO) -> None:
    if package.tell() >= UPLOAD_CAP:
        raise InputError(
            f"the job's files, compressed, exceed the {UPLOAD_CAP >> 20} MiB that Ray accepts. "
            f"{TOO_BIG_REMEDY}"
        )
