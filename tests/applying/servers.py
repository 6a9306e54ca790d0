"""Real servers on loopback, which end with the test that started them."""

import shlex
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager
from http.client import HTTPConnection

import pytest


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def program(name):
    return shutil.which(name) or shutil.which(f"/usr/sbin/{name}") or pytest.skip(f"{name} is not installed")


@contextmanager
def serving(command, port, **options):
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, **options) as process:
        try:
            while process.poll() is None:
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.02)
            assert process.poll() is None
            yield process
        finally:
            process.terminate()


class Nginx:
    """A site's, which includes popray's files once they are there, or with `root` an origin's."""

    def __init__(self, folder, store, is_origin=False):
        self.folder, self.port, self.log = folder, free_port(), folder / "access.log"
        self.url, self._store, self._is_origin = f"http://127.0.0.1:{self.port}", store, is_origin
        folder.mkdir(parents=True)

    def running(self):
        own, temporary = f"{self._store}/.popray", ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        serve = f'include "{own}/server.conf"; access_log access.log popray;'
        (self.folder / "nginx.conf").write_text(f"""
            daemon off; pid nginx.pid; user root; events {{}}
            http {{
                {"" if self._is_origin else f'include "{own}/http.conf";'}
                {"".join(f"{kind}_temp_path temporary;" for kind in temporary)}
                server {{
                    listen 127.0.0.1:{self.port};
                    {f'root "{self._store}"; access_log access.log;' if self._is_origin else serve}
                }}
            }}""")
        return serving(
            [program("nginx"), "-p", self.folder, "-c", "nginx.conf", "-e", "error.log"], self.port
        )

    def get(self, path, method="GET", header=None, **headers):
        """The status, and the body or else that header."""
        connection = HTTPConnection("127.0.0.1", self.port, timeout=30)
        try:
            connection.request(
                method, path, headers={key.replace("_", "-"): text for key, text in headers.items()}
            )
            answer = connection.getresponse()
            return answer.status, answer.getheader(header) if header else answer.read()
        finally:
            connection.close()


def reload_command(folder):
    """For servers whose folders are in this one, by their sites' names."""
    return shlex.join(
        [program("nginx"), "-p", f"{folder}/{{site}}", "-c", "nginx.conf", "-e", "error.log", "-s", "reload"]
    )
