"""A receiver of webhooks on loopback, for the tests and for the chaos script."""

import base64
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

from standardwebhooks import Webhook

SECRET = "whsec_" + base64.b64encode(b"only for receivers on loopback").decode()
SETTINGS = {"CPSO_WEBHOOK_SECRET": SECRET, "CPSO_WEBHOOK_HOSTS": "127.0.0.1"}


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        event = Webhook(SECRET).verify(body, dict(self.headers))
        call = SimpleNamespace(path=self.path, headers=self.headers, event=event, answer=None)
        self.server.calls.append(call)
        answer = self.server.answer(call)
        if answer is None:
            self.server.closing.wait(120)
            return
        call.answer = answer
        with suppress(OSError):
            self.send_response(answer)
            self.send_header("Location", "/elsewhere")
            self.send_header("Set-Cookie", "session=1")
            self.end_headers()

    def log_message(self, *_):
        pass


class Receiver(ThreadingHTTPServer):
    """Keeps each well-signed call. `answer` gives the status for one, or None to hang."""

    request_queue_size = 128

    def __init__(self, answer=lambda call: 204):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}/done"
        self.answer, self.calls, self.closing = answer, [], threading.Event()
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def about(self, record_id):
        return [call for call in self.calls if call.event["data"]["id"] == record_id]

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()
