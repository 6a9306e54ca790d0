"""Refuses and records any attempt by Python code to reach beyond loopback, before it is made.

Python loads this at start when its folder is on PYTHONPATH, which Ray's children inherit.
"""

import ipaddress
import os
import sys

LOG = os.environ.get("POPRAY_AUDIT_LOG")


def record(kind, text):
    with open(LOG, "a") as log:
        log.write(f"{kind} {text!r}\n")


def is_loopback(host):
    host = host.decode() if isinstance(host, bytes) else host
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host in (None, "localhost")
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def hook(event, arguments):
    if event in ("socket.connect", "socket.sendto", "socket.sendmsg") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    elif event in ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr"):
        host = arguments[0]
    else:
        return
    if not is_loopback(host):
        record("refused", f"{event} {host}")
        raise PermissionError(f"the test refuses {event} to {host}")


if LOG:
    record("audited", " ".join(sys.orig_argv))
    sys.addaudithook(hook)


def hide_rays_internals():
    """Makes Ray look like a release that has moved its private modules, and dropped its private arguments."""
    import importlib

    import ray

    def import_module(name, package=None, original=importlib.import_module):
        if name.startswith("ray._") and sys._getframe(1).f_globals["__name__"].startswith("popray"):
            raise ImportError(name)
        return original(name, package)

    def init(original=ray.init, **options):
        if private := [name for name in options if name.startswith("_")]:
            raise RuntimeError(f"Unknown keyword argument(s): {private}")
        return original(**options)

    importlib.import_module, ray.init = import_module, init


if os.environ.get("POPRAY_TEST_OTHER_RAY") and "popray.workers.hosted.host" in sys.orig_argv:
    hide_rays_internals()
