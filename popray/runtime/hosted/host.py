"""The host process, which starts a private Ray or connects to a cluster, and runs the actor group.

python -m popray.runtime.hosted.host SOCKET_DESCRIPTOR FOLDER
"""

import os
import signal
import socket
import sys
from functools import partial
from pathlib import Path

import ray

from popray.runtime.actor_group import RayActorGroup
from popray.runtime.environment import ONE_THREAD
from popray.runtime.hosted.channel import Channel
from popray.runtime.hosted.cluster_connection import join_cluster
from popray.runtime.hosted.ray_patches import disable_unused_services
from popray.runtime.messages import ActorsReady, GroupFailed

MEGABYTE = 2**20


def main(descriptor: int, folder: str) -> None:
    os.set_inheritable(descriptor, False)
    channel = Channel(socket.socket(fileno=descriptor))
    messages = channel.messages()
    try:
        size, prepare, home, address = next(messages)
        if address is None:
            channel.send(Path(folder))
            _start_ray(size, folder)
            group = RayActorGroup(size, prepare, channel.send, environment={"HOME": home})
        else:
            join_cluster(address, Path(folder))
            channel.send(ActorsReady(0))
            group = RayActorGroup(size, prepare, channel.send, runtime_env={"env_vars": ONE_THREAD})
        for pickled_job in messages:
            group.submit_pickled(pickled_job)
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
        object_store_memory=(80 + 16 * size) * MEGABYTE,  # holds only outcomes on their way back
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
