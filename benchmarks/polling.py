"""Many HTTP clients in one thread, light enough to leave the cores to the service."""

import asyncio
import json
import re
import time
from urllib.parse import urlsplit

import uvloop

_LENGTH = re.compile(rb"content-length: (\d+)", re.IGNORECASE)


async def _poll(url, path, after, until, latencies):
    address = urlsplit(url)
    reader, writer = await asyncio.open_connection(address.hostname, address.port)
    while (began := time.perf_counter()) < until:
        writer.write(f"GET {path}?after={after} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
        head = await reader.readuntil(b"\r\n\r\n")
        body = await reader.readexactly(int(_LENGTH.search(head)[1]))
        if not head.startswith(b"HTTP/1.1 200"):
            raise RuntimeError(f"a poll failed: {body[:200]}")
        latencies.append(time.perf_counter() - began)
        after = json.loads(body)["next"]
    writer.close()


def poll_progress(url, path, clients, seconds, after=0):
    """Each client follows the job's cursor, and asks again at once. Gives the sorted latencies."""
    latencies = []

    async def run():
        until = time.perf_counter() + seconds
        polls = (_poll(url, f"{path}/progress", after, until, latencies) for _ in range(clients))
        await asyncio.gather(*polls)

    uvloop.run(run())
    return sorted(latencies)
