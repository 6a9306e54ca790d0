"""The environment variables that Ray's processes start with."""

import os
import secrets
import site
import sys

# Each core already has an actor, so libraries must not start threads. Arrow obeys OMP_NUM_THREADS.
ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
    "ARROW_IO_THREADS": "1",
}

_PRIVATE = {
    "RAY_AUTH_MODE": "token",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on Linux too, this is what keeps Ray on loopback
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "off",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # else `uv run` copies the working folder for each worker
    # Keeps workers in the process group that the supervisor kills.
    "RAY_process_group_cleanup_enabled": "0",
    "RAY_worker_niceness": "0",  # else any other busy program starves the actors
    "RAY_kill_worker_timeout_milliseconds": "500",  # until a frozen actor gets SIGKILL
}

NO_MONITORING = {
    "RAY_enable_metrics_collection": "0",
    "RAY_event_stats": "0",
    "RAY_task_events_report_interval_ms": "0",
    "RAY_enable_ray_event": "0",
    "RAY_enable_core_worker_ray_event_to_aggregator": "0",
    "RAY_enable_timeline": "0",
    "RAY_debug_dump_period_milliseconds": "0",
    "RAY_raylet_check_gc_period_milliseconds": "1000",
    "RAY_raylet_report_resources_period_milliseconds": "1000",  # there is no other node to tell
    "RAY_worker_num_grpc_internal_threads": "1",
    # Ray's memory monitor watches the whole machine, so it would kill actors for other programs' memory.
    "RAY_memory_monitor_refresh_ms": "0",
}


def private_environment() -> dict[str, str]:
    """This process's environment, adapted for a private Ray that no other user or cluster can reach."""
    # The user's Ray settings describe other clusters: addresses, tokens, a Redis, job settings.
    kept = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    return {
        **kept,
        **ONE_THREAD,
        **_PRIVATE,
        **NO_MONITORING,
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "RAY_TMPDIR": os.environ.get("RAY_TMPDIR", ""),
        "PYTHONPATH": _import_path(),
        # Ray gets a HOME of its own, and these two would otherwise move with it.
        "PYTHONUSERBASE": site.getuserbase(),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"),
    }


def cluster_environment() -> dict[str, str]:
    """This process's environment, including its Ray token and job settings, for connecting to a cluster."""
    return {
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
        "RAY_gcs_server_port_wait_time_s": "1",  # one attempt to connect, not twenty
        "RAY_gcs_server_request_timeout_seconds": "15",
        **child_environment(),
    }


def child_environment() -> dict[str, str]:
    """For a child process, which imports what this one would."""
    return {**os.environ, **ONE_THREAD, "PYTHONPATH": _import_path()}


def _import_path() -> str:
    return os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
