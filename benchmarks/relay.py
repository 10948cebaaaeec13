"""A TCP relay on loopback that stands for the network between the service and its Redis."""

import select
import socket
import threading
from contextlib import suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer
from urllib.parse import urlsplit


class _Link(BaseRequestHandler):
    def handle(self):
        relay, era = self.server, self.server.era
        with suppress(OSError), socket.create_connection(relay.target) as far:
            other = {self.request: far, far: self.request}
            while not relay.closing.is_set():
                for source in select.select(other, [], [], 0.1)[0]:
                    data = source.recv(1 << 16)
                    if era != relay.era:
                        far.close()
                        relay.closing.wait()
                    if not data or era != relay.era:
                        return
                    other[source].sendall(data)


class Relay(ThreadingTCPServer):
    request_queue_size = 64

    def __init__(self, redis_url):
        super().__init__(("127.0.0.1", 0), _Link)
        self.url = f"redis://127.0.0.1:{self.server_address[1]}/0"
        self.era, self.closing = 0, threading.Event()
        self.point_at(redis_url)
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def point_at(self, redis_url):
        """Like a name that moves: connections that are open stay where they are."""
        self.target = "127.0.0.1", urlsplit(redis_url).port

    def forget_connections(self):
        """Like a firewall: those that are open carry nothing more, and the client is not told."""
        self.era += 1

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()
