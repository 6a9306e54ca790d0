"""A real S3 server on loopback, and the URIs that reach it."""

import sys

KEY, SECRET = "AKIATESTKEY", "hush-hush-secret"

# Prints its port, and serves until its standard input closes.
SERVER = [
    sys.executable,
    "-c",
    """
import logging, sys
from moto.server import ThreadedMotoServer
logging.disable()
server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
server.start()
print(server.get_host_and_port()[1], flush=True)
sys.stdin.read()
""",
]


def uri(port, path, create=True):
    options = f"endpoint_override=127.0.0.1:{port}&scheme=http&region=us-east-1"
    return f"s3://{KEY}:{SECRET}@{path}?{options}" + "&allow_bucket_creation=true" * create
