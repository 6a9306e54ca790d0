"""The process that opens the private Ray session and runs its crew.

python -m popray.runtime.private.host SOCKET_DESCRIPTOR FOLDER
"""

import os
import signal
import socket
import sys
from pathlib import Path

import ray

from popray.runtime.crew import ActorCrew
from popray.runtime.messages import Failed
from popray.runtime.private.channel import Channel
from popray.runtime.private.trimming import trim_ray

MEGABYTE = 2**20


def main(descriptor: int, folder: str) -> None:
    os.set_inheritable(descriptor, False)
    channel = Channel(socket.socket(fileno=descriptor))
    messages = channel.messages()
    try:
        size, prepare, home = next(messages)
        channel.send(Path(folder))
        _start_ray(size, folder)
        crew = ActorCrew(size, prepare, channel.send, environment={"HOME": home})
        for order in messages:
            crew.relay(order)
    except Exception as error:
        channel.send(Failed.because(error))
    finally:
        os.killpg(os.getpid(), signal.SIGKILL)  # the keeper's job, unless it was killed itself


def _start_ray(size: int, folder: str) -> None:
    trim_ray()
    ray.init(
        address="local",
        num_cpus=size,
        num_gpus=0,
        resources={"TPU": 0},  # looking for TPUs can ask Google's metadata service
        object_store_memory=(80 + 16 * size) * MEGABYTE,  # holds only outcomes on their way back
        include_dashboard=False,
        log_to_driver=False,
        _node_ip_address="127.0.0.1",
        _temp_dir=folder,
    )


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2])
