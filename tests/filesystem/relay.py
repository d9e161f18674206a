"""A relay on loopback in front of an emulator, which watches the traffic and can break it."""

import contextlib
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
        self.port, self.front = emulator.port, Emulator(emulator.kind, self.server_address[1])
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


@contextlib.contextmanager
def relayed(emulator, monkeypatch):
    """Sends this process's requests through a relay, and makes it give up on them soon."""
    from dpset_beam._filesystem.clouds import gcs, s3

    with Relay(emulator) as relay, monkeypatch.context() as patch:
        for name, value in (relay.front.environment | {"AWS_MAX_ATTEMPTS": "1"}).items():
            patch.setenv(name, value)
        patch.setattr(gcs, "RETRY", gcs.RETRY.with_timeout(0.5).with_delay(0.05, 0.05))
        patch.setattr(s3, "PAUSES", (0,))
        threading.Thread(target=relay.serve_forever, args=(0.01,)).start()
        try:
            yield relay
        finally:
            relay.shutdown()
