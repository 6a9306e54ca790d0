"""Patches that disable the Ray services that a private run never uses.

Even with no dashboard, `ray.init` starts five Python services, and waits for three of them. No public setting
turns them off, so this patches Ray's internals: only in the host process, and only for the releases that it
was tested with. Any other release starts all its services, which is slower.
"""

import os
import socket
from importlib import import_module
from typing import Any

import ray

TESTED_RELEASES = ("2.61.",)
NOT_IN_USE = -1  # what Ray's own agent reports for a port that it does not serve

_reserved: list[socket.socket] = []


def disable_unused_services() -> None:
    if not ray.__version__.startswith(TESTED_RELEASES) or os.environ.get("POPRAY_WHOLE_RAY") == "1":
        return
    from ray._private import node, services

    for service in ("start_api_server", "start_monitor", "start_log_monitor"):
        setattr(node.Node, service, lambda *_, **__: None)
    start_process = services.start_ray_process

    def start_without_agents(command: list[str], process_type: str, **options: Any) -> Any:
        if process_type == "raylet":
            command = _without_agents(command)
        return start_process(command, process_type, **options)

    vars(services).update(start_ray_process=start_without_agents)
    # Ray calls this only to configure the agents, and it imports all of the dashboard's libraries.
    vars(ray._private.utils).update(get_dashboard_dependency_error=lambda: None)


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
