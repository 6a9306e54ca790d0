"""The supervisor process: it starts the host, and removes its processes and files however the driver ends.

It runs as a script with only the standard library, so that it handles signals within milliseconds:
    supervisor.py DRIVER_PID SOCKET_DESCRIPTOR private|cluster
"""

import ctypes
import os
import select
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

MAX_TMPDIR_BYTES = 24  # macOS allows 103 in a socket's path, and our folder and Ray's names take the rest
PR_SET_CHILD_SUBREAPER = 36


def main(driver: int, channel: int, private: bool) -> None:
    signal_reader = _watch_signals()
    if sys.platform == "linux":  # orphans become our children, so that we can wait until they are gone
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    folder = _make_folder()
    try:
        host = _start_host(folder, channel, private)
        try:
            stop = False
            while not stop and os.getppid() == driver and host.poll() is None:
                if select.select([signal_reader], [], [], 0.2)[0]:
                    stop = signal.SIGTERM in os.read(signal_reader, 4096)
        finally:
            _kill_group(host.pid)
        if host.returncode is not None:
            last_line = (folder / "host.log").read_text(errors="replace").strip().rpartition("\n")[2]
            print(f"its process ended with status {host.returncode}. {last_line}"[:500], file=sys.stderr)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _watch_signals() -> int:
    """A descriptor from which the numbers of SIGTERM and SIGCHLD can be read as they arrive."""
    signal_reader, signal_writer = os.pipe()
    os.set_blocking(signal_writer, False)
    signal.set_wakeup_fd(signal_writer)
    for number in (signal.SIGTERM, signal.SIGCHLD):
        signal.signal(number, lambda *_: None)
    signal.pthread_sigmask(signal.SIG_SETMASK, [])
    return signal_reader


def _make_folder() -> Path:
    wanted = os.path.abspath(os.environ.get("RAY_TMPDIR") or tempfile.gettempdir())
    for base in (wanted, "/tmp", "/var/tmp", "/dev/shm"):
        if len(os.fsencode(base)) <= MAX_TMPDIR_BYTES:
            with suppress(OSError):
                return Path(tempfile.mkdtemp(prefix="popray", dir=base))
    sys.exit(
        f"no folder for its sockets: set RAY_TMPDIR to a writable path of at most {MAX_TMPDIR_BYTES} bytes"
    )


def _start_host(folder: Path, channel: int, private: bool) -> subprocess.Popen[bytes]:
    environment = dict(os.environ)
    if private:
        # Without this file in its home, a head asks the cloud metadata services what it runs on.
        (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
        environment.update(HOME=str(folder), RAY_TMPDIR=str(folder))
    with (folder / "host.log").open("wb") as log:
        host = subprocess.Popen(
            [sys.executable, "-P", "-m", "popray.workers.hosted.host", str(channel), str(folder)],
            env=environment,
            pass_fds=[channel],
            stdout=log,
            stderr=log,
            process_group=0,
        )
    os.close(channel)
    return host


def _kill_group(group: int) -> None:
    # Ray's own shutdown takes seconds, and saves nothing that popray needs.
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(group, signal.SIGKILL)
    with suppress(ChildProcessError):
        while True:
            os.waitpid(-group, 0)


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3] == "private")
