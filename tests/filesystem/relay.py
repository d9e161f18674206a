"""A relay on loopback in front of an emulator, which watches the traffic and can break it."""

import contextlib
import http.server
import re
import select
import socket
import socketserver
import threading

from tests.emulators import Emulator

_REQUEST = re.compile(rb"(GET|HEAD|PUT|POST|DELETE) (\S+) HTTP/1\.1\r\n")


class Relay(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, emulator):
        super().__init__(("127.0.0.1", 0), _Connection)
        self.port = emulator.port
        self.downloaded, self.requests = 0, []
        # Called with each piece of a reply. If it says yes, the connection is cut instead.
        self.cuts = lambda piece: False


class _Connection(socketserver.BaseRequestHandler):
    def handle(self):
        relay, client = self.server, self.request
        with socket.create_connection(("127.0.0.1", relay.port)) as server:
            for end in (client, server):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with contextlib.suppress(ConnectionError):
                while piece := (end := select.select([client, server], [], [])[0][0]).recv(2**16):
                    if end is client:
                        if request := _REQUEST.match(piece):
                            relay.requests.append((request[1].decode(), request[2].decode()))
                        server.sendall(piece)
                    elif relay.cuts(piece):
                        return
                    else:
                        relay.downloaded += len(piece)
                        client.sendall(piece)


def relayed(emulator, monkeypatch):
    """Sends this process's requests through a relay."""
    return _in_use(Relay(emulator), emulator.kind, monkeypatch)


def answering(kind, reply, monkeypatch):
    """Sends this process's requests to a stub. `reply` gives a method's status and body."""

    class Stub(http.server.BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def answer(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            status, body = reply(self.command)
            self.send_response_only(status)
            self.send_header("Content-Length", str(len(body)))
            self.send_header("Connection", "close")
            self.end_headers()
            self.wfile.write(b"" if self.command == "HEAD" else body.encode())

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = answer

    return _in_use(http.server.ThreadingHTTPServer(("127.0.0.1", 0), Stub), kind, monkeypatch)


@contextlib.contextmanager
def _in_use(server, kind, monkeypatch):
    """Runs a server, leads the clients to it, and makes them give up soon."""
    from dpset_beam._filesystem.clouds import gcs, s3

    front = Emulator(kind, server.server_address[1])
    with server, monkeypatch.context() as patch:
        for name, value in (front.environment | {"AWS_MAX_ATTEMPTS": "1"}).items():
            patch.setenv(name, value)
        patch.setattr(gcs, "RETRY", gcs.RETRY.with_timeout(0.5).with_delay(0.05, 0.05))
        patch.setattr(s3, "PAUSES", (0,))
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield server
        finally:
            server.shutdown()
