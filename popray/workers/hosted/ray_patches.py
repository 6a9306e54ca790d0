"""Patches that disable the Ray services that a private run never uses.

Even with no dashboard, `ray.init` starts five Python services, and waits for three of them. No public setting
turns them off, so this patches Ray's internals: only in the host process, and only for the releases that it
was tested with. Any other release starts all its services, which is slower, and so does one whose internals
are not as expected.
"""

import os
import socket
from contextlib import suppress
from importlib import import_module
from typing import Any

import ray

TESTED_RELEASES = ("2.61.",)
NOT_IN_USE = -1  # what Ray's own agent reports for a port that it does not serve

_reserved: list[socket.socket] = []


def disable_unused_services() -> None:
    if not ray.__version__.startswith(TESTED_RELEASES) or os.environ.get("POPRAY_WHOLE_RAY") == "1":
        return
    try:
        node, services, utils = (
            import_module(f"ray._private.{name}") for name in ("node", "services", "utils")
        )
        start_process = services.start_ray_process
        patches = [
            (node.Node, service) for service in ("start_api_server", "start_monitor", "start_log_monitor")
        ]
        # Ray calls this only to configure the agents, and it imports all of the dashboard's libraries.
        patches.append((utils, "get_dashboard_dependency_error"))
        if not all(callable(getattr(owner, name)) for owner, name in patches):
            return
    except (ImportError, AttributeError):
        return

    def start_without_agents(command: list[str], process_type: str, *more: Any, **options: Any) -> Any:
        if process_type == "raylet":
            with suppress(ImportError, AttributeError, KeyError, TypeError):
                command = _without_agents(command)
        return start_process(command, process_type, *more, **options)

    for owner, name in patches:
        setattr(owner, name, lambda *_, **__: None)
    vars(services).update(start_ray_process=start_without_agents)


def _without_agents(raylet: list[str]) -> list[str]:
    """The raylet's command with idle stand-ins for its agents. Also writes the ports that it waits for."""
    core = import_module("ray._raylet")
    flags = dict(word.split("=", 1) for word in raylet if "=" in word)
    ports = {
        core.METRICS_AGENT_PORT_NAME: NOT_IN_USE,
        core.METRICS_EXPORT_PORT_NAME: NOT_IN_USE,
        core.DASHBOARD_AGENT_LISTEN_PORT_NAME: NOT_IN_USE,
        core.RUNTIME_ENV_AGENT_PORT_NAME: _closed_port(),
    }
    for name, port in ports.items():
        core.persist_port(flags["--session_dir"], flags["--node_id"], name, port)
    # The raylet ends when an agent does, and holds its standard input open until then.
    agents = ("--dashboard_agent_command", "--runtime_env_agent_command")
    kept = [word for word in raylet if not word.startswith(agents)]
    return kept + [f"{agent}=/bin/sh -c cat" for agent in agents]


def _closed_port() -> int:
    """Reserve a port that nothing listens on. Ray uses it only for a runtime environment, and none is set."""
    holder = socket.socket()
    holder.bind(("127.0.0.1", 0))
    _reserved.append(holder)
    return int(holder.getsockname()[1])
