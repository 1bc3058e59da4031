"""A file server on loopback that fails as it is told to."""

import gzip
import hashlib
import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path


class Handler(SimpleHTTPRequestHandler):
    """Serves files with ranges. ``server.plan[path]`` lists what goes wrong, a request each.

    ``server.gzip`` makes it compress, whatever was asked for: ``file`` before it takes a range,
    ``range`` after that, and ``unless ranged`` only where it sends the whole file.
    """

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        self.server.asked.append(self.path)
        self.server.encodings.add(self.headers["Accept-Encoding"])
        self.server.connections.add(self.client_address)
        plan = self.server.plan.get(self.path)
        fault, file = plan.pop(0) if plan else "", Path(self.translate_path(self.path))
        if fault in ("503", "bare 429"):
            return self.reply(int(fault[-3:]), b"busy", {})
        if fault == "429" or fault.startswith("wait "):
            return self.reply(429, b"", {"Retry-After": fault[5:] or "7"})
        if fault.startswith(("/", "http")):
            return self.reply(302, b"", {"Location": fault})
        if "page" in fault:
            kind = "text/html" if fault == "page" else "application/zip"
            return self.reply(200, b"\n<!DOCTYPE html><p>Sign in</p>", {"Content-Type": kind})
        if not file.is_file():
            return super().do_GET()
        if fault == "meet":
            self.server.meeting.wait(5)
        body, status = file.read_bytes(), 200
        headers = {"ETag": f'"{hashlib.sha1(body).hexdigest()}"'}
        if fault.startswith("encoded"):
            headers["Content-Encoding"] = "gzip"
        if fault == "brotli":
            headers["Content-Encoding"] = "br"
        if self.server.gzip == "file":
            body, headers["Content-Encoding"] = gzip.compress(body, mtime=0), "gzip"
        same = self.headers.get("If-Range", headers["ETag"]) == headers["ETag"]
        if "Range" in self.headers and same and self.server.ranges and fault != "no ranges":
            start = int(self.headers["Range"][6:-1])
            headers["Content-Range"] = f"bytes {start}-{len(body) - 1}/{len(body)}"
            body, status = body[start:], 206
            if not body:
                return self.reply(416, b"", {})
        if self.server.gzip == "range" or (self.server.gzip == "unless ranged" and status == 200):
            body, headers["Content-Encoding"] = gzip.compress(body, mtime=0), "gzip"
        if fault == "damaged":
            body = body[:-8] + bytes(8)
        self.close_connection = fault in ("cut", "encoded cut", "stall")
        if not self.close_connection:
            self.server.finished.append(self.path)
        self.reply(status, body, headers, len(body) // 2 if self.close_connection else None)
        if fault == "stall":
            self.server.stalling.set()
            self.server.closing.wait(60)

    def reply(self, status, body, headers, only=None):
        if self.server.lengths:
            headers = headers | {"Content-Length": len(body)}
        else:
            headers = headers | {"Connection": "close"}
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.server.sent.append(len(body[:only]))
        self.wfile.write(body[:only])

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    request_queue_size = 32

    def __init__(self, root):
        super().__init__(("127.0.0.1", 0), partial(Handler, directory=root))
        self.root, self.url = root, f"http://127.0.0.1:{self.server_port}"
        self.plan, self.ranges, self.lengths = {}, True, True
        self.gzip, self.encodings = None, set()
        self.asked, self.finished, self.sent, self.connections = [], [], [], set()
        self.meeting = threading.Barrier(6)
        self.stalling, self.closing = threading.Event(), threading.Event()

    def handle_error(self, *_):
        """A client may hang up."""


@contextmanager
def serving(root):
    root.mkdir(exist_ok=True)
    with Server(root) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()
