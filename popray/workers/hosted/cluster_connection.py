"""Connecting to a Ray cluster from one of its nodes, with a clear error for each way in which that fails."""

import os
import re
import shutil
import socket
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import ray

from popray.common.user_code import source_files
from popray.errors import PoprayError

PROBE_TIMEOUT_SECONDS = 4.0
HTTP2_PREFACE = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n"


def join_cluster(address: str, folder: Path, modules: Sequence[Path]) -> None:
    address = _find_head(address)
    # With no head at the address, or no node here, `ray.init` would retry for a minute or more.
    if address != "auto":
        _probe_head(address)
    if not _is_a_node():
        raise PoprayError(
            f"This machine is not a node of the Ray cluster at {address}. "
            "Run the command on one of its nodes, or send it there with `popray submit`."
        )
    try:
        ray.init(address=address, log_to_driver=False, runtime_env=_runtime_env(folder, modules))
    except Exception as error:
        raise PoprayError(_explain(error, address)) from error


def _is_a_node() -> bool:
    """Older releases have only the second function."""
    nodes = _ask_internals("find_node_ids", otherwise=None)
    return bool(_ask_internals("find_gcs_addresses", otherwise=True) if nodes is None else nodes)


def _ask_internals(function: str, *arguments: Any, otherwise: Any) -> Any:
    """Ray's private functions only make errors quicker and clearer, so `ray.init` does without them."""
    try:
        return getattr(import_module("ray._private.services"), function)(*arguments)
    except (ImportError, AttributeError, TypeError):
        return otherwise


def _explain(error: BaseException, address: str) -> str:
    """Why `ray.init` failed, and the remedy."""
    if isinstance(error, ray.exceptions.AuthenticationError):
        return (
            f"The Ray cluster at {address} did not let popray in: its token is missing here, or wrong. "
            "Put what `ray get-auth-token` prints on the head in RAY_AUTH_TOKEN or ~/.ray/auth_token, "
            "and give RAY_AUTH_MODE the value that it has there."
        )
    cause = " ".join(str(error.__cause__ or error).split())
    if len(versions := re.findall(r"Ray: (\S+) Python: (\S+)", cause)) == 2:
        cluster_versions, local_versions = (
            f"Ray {release} on Python {python}" for release, python in versions
        )
        return (
            f"The cluster at {address} runs {cluster_versions}, but this is {local_versions}. "
            "Install popray in the Python environment that the cluster was started from."
        )
    cause = cause.partition(" Last connection error")[0][:300]  # a traceback follows
    return (
        f"popray could not join a Ray cluster at {address} ({cause or type(error).__name__}). Check that "
        "`ray status` works here, and that the token is what `ray get-auth-token` prints on the head."
    )


def _find_head(address: str) -> str:
    try:
        return (
            str(_ask_internals("canonicalize_bootstrap_address", address, otherwise=address))
            if address == "auto"
            else address
        )
    except (ConnectionError, ValueError) as error:
        raise PoprayError(
            "No Ray cluster was found on this machine, or in RAY_ADDRESS as HOST:PORT. "
            "Start one with `ray start`, or leave out --address to work on this machine alone."
        ) from error


def _probe_head(address: str) -> None:
    try:
        head = urlsplit(f"//{address}")
        connection = socket.create_connection((head.hostname, head.port or 0), PROBE_TIMEOUT_SECONDS)
    except (OSError, ValueError) as error:
        raise PoprayError(
            f"No Ray cluster answers at {address} ({getattr(error, 'strerror', None) or error}). "
            "Give the HOST:PORT that `ray start --head` printed, and check it with `ray status`."
        ) from error
    with connection, suppress(OSError):  # a head that uses TLS hangs up
        connection.sendall(HTTP2_PREFACE)
        if connection.recv(5) == b"HTTP/":
            raise PoprayError(
                f"{address} is a web server, perhaps Ray's dashboard. Give the head's own port "
                "(usually 6379), or use the dashboard's URL with `popray submit`."
            )


def _runtime_env(folder: Path, modules: Sequence[Path]) -> dict[str, Any] | None:
    """The runtime environment that gives the actors this copy of popray, and the user's own modules."""
    if '"py_modules"' in os.environ.get("RAY_JOB_CONFIG_JSON_ENV_VAR", ""):
        return None  # a submitted job's modules are inherited, and Ray refuses to add to them
    for name, file in source_files([Path(__file__).parents[2], *modules]).items():
        (folder / "code" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(file, folder / "code" / name)
    return {"py_modules": [str(path) for path in (folder / "code").iterdir() if path.suffix in ("", ".py")]}
