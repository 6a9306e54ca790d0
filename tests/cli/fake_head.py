"""A stand-in for a Ray head's dashboard, on loopback. tests/cluster has the real one."""

import io
import json
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import PurePosixPath
from urllib.parse import parse_qsl, urlsplit

TOKEN = "f00d" * 16


class FakeHead(HTTPServer):
    """Accepts any job, which at once has the state, log and files that the test has set."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.ray, self.log, self.files = "2.61.0", "", {}
        self.state = {"status": "SUCCEEDED", "driver_exit_code": 0, "driver_node_id": "node"}
        self.instead = {}  # a word of the request line: the status and body to answer it with
        self.shipped, self.request = {}, None
        self.on_start = lambda: None
        self.through_proxy = lambda authorization: authorization  # what the head sees of that header

    def answer(self, method, path, query, body):
        if path == "/api/version":
            return 200, {"ray_version": self.ray}
        if method == "PUT":
            package = zipfile.ZipFile(io.BytesIO(body))
            self.shipped |= {name: package.read(name) for name in package.namelist()}
            return 200, b""
        if path == "/api/jobs/":
            self.request = json.loads(body)
            self.on_start()
            return 200, {}
        if self.request is None or self.request["submission_id"] not in path + str(query):
            return 404, b"does not exist"
        files = {f"popray/{self.request['submission_id']}/{name}": data for name, data in self.files.items()}
        if path == "/api/v0/logs":
            found = [name for name in files if PurePosixPath("/", name).match(f"/{query['glob']}")]
            return 200, {"data": {"result": {"internal": found}}}
        if path == "/api/v0/logs/file":
            return 200, files[query["filename"]]
        if path.endswith("/stop"):
            self.state |= {"status": "STOPPED"}
        if path.endswith("/logs"):
            return 200, {"logs": self.log}
        return 200, self.state | {"metadata": self.request["metadata"]}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        head, url = self.server, urlsplit(self.path)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        given = head.through_proxy(self.headers.get("Authorization")) or self.headers.get(
            "X-Ray-Authorization"
        )
        instead = [answer for word, answer in head.instead.items() if word in self.requestline]
        if instead:
            status, reply, *claimed = instead[0]
        elif given != f"Bearer {TOKEN}":
            status, reply, *claimed = 403 if given else 401, b"no"
        else:
            status, reply, *claimed = head.answer(self.command, url.path, dict(parse_qsl(url.query)), body)
        data = reply if isinstance(reply, bytes) else json.dumps(reply).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(claimed[0] if claimed else len(data)))
        self.send_header("Location", f"{head.url}/elsewhere")
        self.end_headers()
        self.wfile.write(data)

    do_PUT = do_POST = do_GET

    def log_message(self, *_):
        pass
