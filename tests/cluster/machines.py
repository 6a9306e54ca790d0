"""Stand-ins for machines: namespaces with their own network, host name, processes and mounts."""

import shlex
import shutil
import subprocess
import sys
from contextlib import suppress

import psutil

UNSHARE = ["unshare", "--net", "--uts", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]


def obstacle():
    """Why machines cannot be made here, or None."""
    if sys.platform != "linux" or not all(map(shutil.which, ("unshare", "nsenter", "ip"))):
        return "a test cluster needs Linux with unshare, nsenter and ip"
    probe = [*UNSHARE, "sh", "-ec", "ip link add name b0 type bridge; ip link add name v0 type veth"]
    done = subprocess.run(probe, capture_output=True, text=True)
    return f"a test cluster needs root, bridges and veth: {done.stderr.strip()}" if done.returncode else None


class Entered(subprocess.Popen):
    """A command in a machine. Signals go to the command, as nsenter would not pass them on."""

    def send_signal(self, number):
        if self.poll() is None:
            with suppress(psutil.NoSuchProcess):
                entry = psutil.Process(self.pid)
                (entry.children() or [entry])[0].send_signal(number)


class Machine:
    """Lives until `destroy`, or until the process that made it ends. Its processes end with it."""

    def __init__(self, name, *, mounts=(), env=None, cwd="/"):
        self.name, self.env, self.cwd = name, env or {}, cwd
        set_up = [["hostname", name], ["ip", "link", "set", "lo", "up"], *(["mount", *m] for m in mounts)]
        # The shell is process 1: it buries orphans until a line, or the end, comes down our pipe.
        script = "; ".join([*(shlex.join(map(str, step)) for step in set_up), "echo up", "head -n 1", "exit"])
        self._holder = subprocess.Popen(
            [*UNSHARE, "sh", "-ec", script],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        assert self._holder.stdout.readline() == b"up\n", f"{name} could not be set up"
        (self._init,) = psutil.Process(self._holder.pid).children()
        self.pid = self._init.pid

    @property
    def alive(self):
        return self._holder.poll() is None

    def processes(self):
        """As seen from outside, without the commands that `popen` started and their children."""
        return self._init.children(recursive=True)

    def popen(self, argv, env=None, cwd=None, **options):
        """`env` is laid over the machine's own, and None in it removes a variable."""
        merged = {name: str(value) for name, value in (self.env | (env or {})).items() if value is not None}
        enter = [shutil.which("nsenter"), f"--target={self.pid}", "--net", "--uts", "--mount", "--pid"]
        words = [*enter, shutil.which("env"), f"--chdir={cwd or self.cwd}", *map(str, argv)]
        return Entered(words, env=merged, **{"text": True, "stdin": subprocess.DEVNULL} | options)

    def run(self, argv, env=None, *, input=None, timeout=240, check=False, capture_output=True, **options):
        pipes = dict.fromkeys(["stdin", *["stdout", "stderr"] * capture_output], subprocess.PIPE)
        with self.popen(argv, env, **pipes | options) as process:
            try:
                out, err = process.communicate(input, timeout)
            finally:
                process.kill()
        assert not (check and process.returncode), f"on {self.name}, {argv} failed:\n{out}\n{err}"
        return subprocess.CompletedProcess(argv, process.returncode, out, err)

    def ip(self, *commands):
        enter = ["nsenter", f"--target={self.pid}", "--net"]
        subprocess.run([*enter, "ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)

    def destroy(self):
        """When process 1 ends, the kernel sends all the others SIGKILL."""
        if self.alive:
            self._holder.communicate(b"\n")
