"""A Cloud Storage emulator on loopback, behind a proxy that drops, delays and spoils requests."""

import contextlib
import http.client
import http.server
import json
import threading
import urllib.parse

from gcp_storage_emulator import server, storage
from gcp_storage_emulator.handlers import buckets


class _Storage(storage.Storage):
    def _write_config_to_file(self):
        """It would write its whole index after each request, and nothing here reads that."""


class _Relay(http.server.BaseHTTPRequestHandler):
    def relay(self):
        bucket = self.server.bucket
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        # A one-request upload names its object in the body.
        request = f"{self.command} {urllib.parse.unquote(self.path)} {body[:300].decode('latin-1')}"
        fault = bucket.fault(request)
        if fault == "hang":
            bucket.closed.wait(300)
        if fault in ("drop", "hang"):
            return
        if isinstance(fault, float):
            bucket.closed.wait(fault)
        if isinstance(fault, tuple):
            status, headers, content = fault[0], [], json.dumps({"error": {"message": fault[1]}}).encode()
        else:
            status, headers, content = bucket.forward(self.command, self.path, body, self.headers)
        if fault == "no answer":
            return
        if fault == "spoil":
            content = bytes(byte ^ 1 for byte in content)
        self.send_response_only(status)
        for name, value in (dict(headers) | {"Content-Length": len(content)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content[: len(content) // 2] if fault == "cut" else content)

    do_GET = do_POST = do_PUT = do_DELETE = relay


class _Proxy(http.server.ThreadingHTTPServer):
    def handle_error(self, *_):
        """Clients are killed in mid-request."""


class Bucket:
    """`gs://runs`, for any process that has `environment`.

    Attributes:
        fault: From a request's text to what befalls it: None, seconds of delay, a (status, message), "drop" or "hang"
            before the store sees it, or "no answer", "cut" or "spoil" after.
    """

    url = "gs://runs"

    def __init__(self):
        self.fault, self.closed, self._storage = lambda request: None, threading.Event(), _Storage(use_memory_fs=True)
        buckets.create_bucket("runs", self._storage)
        self._storage.buckets["runs"]["softDeletePolicy"] = {"retentionDurationSeconds": "0"}
        self._emulator = http.server.HTTPServer(
            ("127.0.0.1", 0), lambda *arguments: server.RequestHandler(self._storage, *arguments)
        )
        self._proxy, self._turn = _Proxy(("127.0.0.1", 0), _Relay), threading.Lock()
        self._proxy.bucket = self
        address = f"http://127.0.0.1:{self._proxy.server_port}"
        self.options = {"token": "anon", "endpoint_url": address}
        self.environment = {"FSSPEC_GCS": json.dumps(self.options), "STORAGE_EMULATOR_HOST": address}

    def __enter__(self):
        for each in (self._emulator, self._proxy):
            threading.Thread(target=each.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closed.set()
        for each in (self._proxy, self._emulator):
            each.shutdown()
            each.server_close()

    def forward(self, method, path, body=None, headers=()):
        connection = http.client.HTTPConnection(*self._emulator.server_address, timeout=60)
        with self._turn, contextlib.closing(connection):
            connection.request(method, path, body, dict(headers))
            answer = connection.getresponse()
            return answer.status, answer.getheaders(), answer.read()

    def names(self, prefix=""):
        """What the store really holds, whatever the faults and any client's cache."""
        with self._turn:
            return sorted(name for name in self._storage.objects.get("runs", {}) if name.startswith(prefix))

    def put(self, name, content):
        """Writes as another host would: behind the back of this process's gcsfs."""
        parts = (f"Content-Type: application/json\r\n\r\n{json.dumps({'name': name})}".encode(), b"\r\n" + content)
        body = b"".join(b"--=part=\r\n" + part + b"\r\n" for part in parts) + b"--=part=--"
        headers = {"Content-Type": 'multipart/related; boundary="=part="'}
        assert self.forward("POST", "/upload/storage/v1/b/runs/o?uploadType=multipart", body, headers)[0] == 200

    def upload(self, folder, prefix):
        for path in folder.rglob("*"):
            if path.is_file():
                self.put(f"{prefix}/{path.relative_to(folder)}", path.read_bytes())

    @contextlib.contextmanager
    def failing(self, fault, *words, times=float("inf")):
        """`fault` befalls so many of the requests that hold all the words. Yields a list of those that it did."""
        hit = []

        def choose(request):
            if len(hit) < times and all(word in request for word in words):
                hit.append(request)
                return fault
            return None

        before, self.fault = self.fault, choose
        try:
            yield hit
        finally:
            self.fault = before
