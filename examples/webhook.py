"""Submits a job, and is told of its end by a webhook instead of polling.

export CPSO_WEBHOOK_SECRET=whsec_$(openssl rand -base64 32)
CPSO_WEBHOOK_HOSTS=127.0.0.1 cpso serve &
python examples/webhook.py http://127.0.0.1:8000
"""

import os
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer

from standardwebhooks import Webhook, WebhookVerificationError

import cpso

CAN = {
    "variables": {"r": [1, 20], "h": [1, 40]},
    "minimize": "2*pi*r^2 + 2*pi*r*h",
    "constraints": ["pi*r^2*h >= 330"],
}
verifier = Webhook(os.environ["CPSO_WEBHOOK_SECRET"])
ended: set[str] = set()  # a set, because a message may arrive twice


class Handler(BaseHTTPRequestHandler):
    def do_POST(self) -> None:
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        try:
            event = verifier.verify(body, dict(self.headers))
        except WebhookVerificationError:
            self.send_error(401)
            return
        ended.add(event["data"]["id"])
        self.send_response(204)
        self.end_headers()


with HTTPServer(("127.0.0.1", 0), Handler) as server, cpso.Client(*sys.argv[1:2]) as client:
    job = client.submit(CAN, webhook=f"http://127.0.0.1:{server.server_port}/done")
    while job.id not in ended:
        server.handle_request()
    job = client.job(job)  # the message has no point
    print(job.status, job.verdict, job.result and job.result.x)
