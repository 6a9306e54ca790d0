"""The host process, which starts a private Ray or connects to a cluster, and runs the actor group.

python -m popray.workers.hosted.host SOCKET_DESCRIPTOR FOLDER
"""

import os
import signal
import socket
import sys
from functools import partial
from pathlib import Path

import ray

from popray.workers.actor_group import RayActorGroup
from popray.workers.environment import ONE_THREAD
from popray.workers.hosted.channel import Channel
from popray.workers.hosted.cluster_connection import join_cluster
from popray.workers.hosted.ray_patches import disable_unused_services
from popray.workers.messages import ActorsReady, GroupFailed

_OBJECT_STORE_BYTES = 1 << 29  # only what is used takes memory, and more goes to disk


def main(descriptor: int, folder: str) -> None:
    os.set_inheritable(descriptor, False)
    channel = Channel(socket.socket(fileno=descriptor))
    messages = channel.messages()
    try:
        size, prepare, home, address, modules = next(messages)
        if address is None:
            _start_ray(size, folder)
            group = RayActorGroup(size, prepare, channel.send, environment={"HOME": home})
        else:
            join_cluster(address, Path(folder), modules)
            channel.send(ActorsReady(0))
            group = RayActorGroup(size, prepare, channel.send, runtime_env={"env_vars": ONE_THREAD})
        for bundle in messages:
            group.submit(bundle)
    except Exception as error:
        channel.send(GroupFailed.from_error(error))
    finally:
        os.killpg(os.getpid(), signal.SIGKILL)  # in case the supervisor was killed and cannot do this


def _start_ray(size: int, folder: str) -> None:
    disable_unused_services()
    start = partial(
        ray.init,
        address="local",
        num_cpus=size,
        num_gpus=0,
        resources={"TPU": 0},  # looking for TPUs can ask Google's metadata service
        object_store_memory=_OBJECT_STORE_BYTES,
        include_dashboard=False,
        log_to_driver=False,
    )
    try:
        start(_node_ip_address="127.0.0.1", _temp_dir=folder)
    except (RuntimeError, TypeError) as error:
        if "keyword argument" not in str(error):
            raise
        start()  # those two are not public, and the environment asks for the same


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2])
