"""An HTTP server that fails on request, and speaks just enough S3 to be an endpoint."""

import re
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

Fault = int | str | None
"""A status to answer with, `None` for no fault, or one of:

- `drop`: close the connection without a word
- `stall`: never answer
- `short`: promise the whole range, send half and close
- `partial`: send half of the range as a well-formed reply
- `shifted`: send another range than the one asked for
- `whole`: ignore `Range`
- `gzip`: claim that the body is compressed
- `redirect`: send the client to the same URL again
"""


class FaultyServer(ThreadingHTTPServer):
    request_queue_size = 256

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.endpoint = f"http://127.0.0.1:{self.server_port}"
        self.objects: dict[str, bytes] = {}
        """By path, such as /bucket/name."""
        self.uploads: dict[str, dict[int, bytes]] = {}
        self.script: deque[Fault] = deque()
        """What happens to the next requests, one each."""
        self.fault: Fault = None
        """What happens to every request once the script has run out."""
        self.bad_ranges: list[tuple[int, int]] = []
        """Any read that touches one of these gets status 500."""
        self.requests = 0
        self.bytes_sent = 0
        self.connections = 0
        """Open right now."""
        self.changed = threading.Condition()

    def wait_until(self, condition) -> None:
        with self.changed:
            assert self.changed.wait_for(condition, timeout=60)

    def add(self, counter: str, amount: int) -> None:
        with self.changed:
            setattr(self, counter, getattr(self, counter) + amount)
            self.changed.notify_all()


@contextmanager
def faulty_server() -> Iterator[FaultyServer]:
    with FaultyServer() as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True)
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True
    server: FaultyServer

    def log_message(self, format, *args):
        pass

    def handle(self):
        self.server.add("connections", 1)
        try:
            with suppress(ConnectionError):
                super().handle()
        finally:
            self.server.add("connections", -1)

    def _serve(self):
        server = self.server
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        with server.changed:
            fault = server.script.popleft() if server.script else server.fault
            server.add("requests", 1)
        url = urlsplit(self.path)
        path = unquote(url.path)
        if isinstance(fault, int):
            self._refuse(fault)
        elif fault in ("drop", "stall"):
            if fault == "stall":
                self.rfile.read(1)  # Returns when the client hangs up.
            self.close_connection = True
        elif fault == "redirect":
            self._send(307, headers={"Location": self.path})
        elif self.command in ("GET", "HEAD"):
            self._read(path, fault)
        else:
            self._write(path, parse_qs(url.query, keep_blank_values=True), body)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = _serve

    def _read(self, path, fault):
        data = self.server.objects.get(path)
        if data is None:
            return self._send(200) if path == "/bucket" else self._refuse(404)
        headers = {"ETag": f'"{hash(data):x}"'}
        asked = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if asked is None or fault == "whole":
            return self._send(200, data, headers)
        start, end = int(asked[1]), min(int(asked[2]) + 1, len(data))
        if start >= len(data):
            return self._refuse(416, {"Content-Range": f"bytes */{len(data)}"})
        if any(low < end and start < high for low, high in self.server.bad_ranges):
            return self._refuse(500)
        if fault == "partial":
            end -= (end - start) // 2
        elif fault == "shifted":
            start, end = start + 1, end + 1
        elif fault == "gzip":
            headers["Content-Encoding"] = "gzip"
        headers["Content-Range"] = f"bytes {start}-{end - 1}/{len(data)}"
        self._send(206, data[start:end], headers, cut=fault == "short")

    def _write(self, path, query, body):
        objects, uploads = self.server.objects, self.server.uploads
        upload = query.get("uploadId", [None])[0]
        if "uploads" in query:
            uploads[upload := str(self.server.requests)] = {}
            self._send(200, f"<Result><UploadId>{upload}</UploadId></Result>".encode())
        elif upload is None:
            objects[path] = body
            self._send(200)
        elif upload not in uploads:
            self._refuse(404)
        elif self.command == "PUT":
            uploads[upload][int(query["partNumber"][0])] = body
            self._send(200, headers={"ETag": f'"{hash(body):x}"'})
        elif self.command == "POST":
            parts = uploads.pop(upload)
            numbers = re.findall(rb"<PartNumber>(\d+)<", body)
            objects[path] = b"".join(parts[int(number)] for number in numbers)
            self._send(200, b"<Result></Result>")
        else:
            del uploads[upload]
            self._send(204)

    def _refuse(self, status, headers=None):
        code = {403: "AccessDenied", 404: "NoSuchKey", 503: "SlowDown"}.get(status, "Fault")
        # Like S3 on a bad signature, it quotes the request's credentials back.
        message = f"{self.path.replace('&', ' ')} {self.headers.get('Authorization')}"
        body = f"<Error><Code>{code}</Code><Message>{message}</Message></Error>"
        self._send(status, body.encode(), headers)

    def _send(self, status, body=b"", headers=None, cut=False):
        self.send_response(status)
        for name, value in {"Content-Length": len(body), **(headers or {})}.items():
            self.send_header(name, str(value))
        self.end_headers()
        if cut:
            body, self.close_connection = body[: len(body) // 2], True
        if self.command != "HEAD":
            for start in range(0, len(body), 1 << 16):
                self.server.add("bytes_sent", self.wfile.write(body[start : start + (1 << 16)]))
