"""A stand-in for a clinic's sign-in proxy: it names the signed-in user in every request, WebSockets included."""

import socket
import socketserver
import threading
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit


def _relay(read, target):
    with suppress(OSError, ValueError):
        while data := read(65536):
            target.sendall(data)
        target.shutdown(socket.SHUT_WR)


class _Request(socketserver.StreamRequestHandler):
    def handle(self):
        head = []
        while (line := self.rfile.readline()).strip():
            head.append(line)
        if not head:
            return
        # One request for each connection, so that none passes without the header.
        if not any(line.lower().startswith(b"upgrade:") for line in head):
            head = [line for line in head if not line.lower().startswith(b"connection:")] + [b"Connection: close\r\n"]
        head.append(f"X-Forwarded-User: {self.server.user}\r\n\r\n".encode())
        with socket.create_connection(self.server.upstream) as upstream:
            upstream.sendall(b"".join(head))
            threading.Thread(target=_relay, args=(self.rfile.read1, upstream), daemon=True).start()
            _relay(upstream.recv, self.connection)


@contextmanager
def sign_in_proxy(address):
    """A proxy in front of the local server at `address`. Set its `user`, and browse its `address`."""
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), _Request) as proxy:
        proxy.daemon_threads, proxy.user = True, ""
        proxy.upstream = ("127.0.0.1", urlsplit(address).port)
        proxy.address = f"http://127.0.0.1:{proxy.server_address[1]}"
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        try:
            yield proxy
        finally:
            proxy.shutdown()
