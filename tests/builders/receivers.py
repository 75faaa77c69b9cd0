"""Receivers of alerts, on loopback."""

import json
import socket
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextmanager
def webhook(*failures):
    """Yields its address and the bodies that it has accepted. It first answers with each status in `failures`."""
    statuses, received = list(failures), []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body, status = (
                json.loads(self.rfile.read(int(self.headers["Content-Length"]))),
                statuses.pop(0) if statuses else 204,
            )
            received.extend([body] * (status == 204))
            self.send_response(status)
            if status == 429:
                self.send_header("Retry-After", "120")
            self.end_headers()

        def do_GET(self):
            received.append(self.path)
            self.send_response(204)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/secret", received
        finally:
            server.shutdown()
