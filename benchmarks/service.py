"""The live service's figures, beside an endpoint of the same stack that only appends and syncs.

python -m benchmarks.service
"""

import asyncio
import json
import os
import random
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count, islice
from pathlib import Path

import numpy as np
import polars as pl
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

import coupling
from benchmarks.measuring import SHARED, measure
from coupling.service.server import bound_to, server_for

CLIENTS, SECONDS, DAY = 8, 10, "2026-03-11"


def bare(port: int, path: str) -> None:
    """Each request is parsed, appended and synced before it is answered."""
    journal = os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT)

    def append(body: bytes) -> None:
        os.write(journal, body + b"\n")
        os.fsync(journal)

    async def events(request: Request) -> Response:
        size = len(json.loads(body := await request.body()))
        await asyncio.to_thread(append, body)
        return JSONResponse([{"status": "accepted"}] * size)

    server_for(Starlette(routes=[Route("/days/{day}/events", events, methods=["POST"])])).run([bound_to(port)])


@contextmanager
def listening(*command: object) -> Iterator[int]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with subprocess.Popen([sys.executable, "-m", *map(str, command), str(port)], stderr=subprocess.DEVNULL) as server:
        try:
            while socket.socket().connect_ex(("127.0.0.1", port)):
                assert server.poll() is None
                time.sleep(0.1)
            yield port
        finally:
            server.terminate()


def bodies(name: str, zones: list[str], size: int) -> Iterator[bytes]:
    """Orders as in the replay's benchmark, each deleted 200 orders later."""
    draw, numbers = random.Random(name), count(1)
    while True:
        events = []
        for number in islice(numbers, size):
            sells, order = (
                draw.random() < 0.5,
                {"action": "add", "order_id": f"{name}-{number}", "zone": draw.choice(zones)},
            )
            order |= {
                "side": "sell" if sells else "buy",
                "period": draw.randint(1, 16),
                "quantity": draw.randint(1, 150) / 10,
            }
            order["price"] = round(90 + draw.gauss(7, 6) * (1 if sells else -1), 2)
            events.append(
                order if number % 2 or number < 402 else {"action": "delete", "order_id": f"{name}-{number - 401}"}
            )
        yield json.dumps(events).encode()


async def client(port: int, token: str, sent: Iterator[bytes], pause: float) -> list[float]:
    """With a `pause`, requests are due at fixed times, and a late start counts in the time of the answer."""
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    head = f"POST /days/{DAY}/events HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {token}\r\nContent-Length: "
    times, start = list[float](), time.perf_counter() + random.random() * pause
    while time.perf_counter() < start + SECONDS:
        body, due = next(sent), start + len(times) * pause if pause else time.perf_counter()
        if pause:
            await asyncio.sleep(max(due - time.perf_counter(), 0))
        writer.write(f"{head}{len(body)}\r\n\r\n".encode() + body)
        header = await reader.readuntil(b"\r\n\r\n")
        assert header.startswith(b"HTTP/1.1 200"), header
        await reader.readexactly(int(header.partition(b"content-length: ")[2].partition(b"\r")[0]))
        times.append(time.perf_counter() - due)
    writer.close()
    return times


def load(port: int, tokens: list[str], zones: list[str], size: int, pause: float = 0) -> list[float]:
    async def together() -> list[list[float]]:
        own = (client(port, token, bodies(f"{size}-{pause}-{n}", zones, size), pause) for n, token in enumerate(tokens))
        return await asyncio.gather(*own)

    return [each for times in asyncio.run(together()) for each in times]


def main(home: Path) -> None:
    folder = home / "inbox" / DAY / "SIDC"
    measure(sys.executable, SHARED / "tools/make_intraday.py", folder, "--events", 2)
    (folder / "events.csv").unlink()
    zones = pl.read_csv(folder / "zones.csv")["zone"].to_list()
    tokens = [coupling.token(f"N{number}", "nemo", store=home / "store") for number in range(CLIENTS)]
    places = "--inbox", home / "inbox", "--store", home / "store", "--now", "2026-03-10T17:00"
    with (
        listening("coupling", "serve", *places, "--port") as ours,
        listening("benchmarks.service", home / "bare") as other,
    ):
        times = 1000 * np.array(load(ours, tokens, zones, 1, CLIENTS / 1000))
        print(f"At {len(times) / SECONDS:,.0f} events a second: half within {np.median(times):.1f} ms,", end=" ")
        print(f"99% within {np.quantile(times, 0.99):.1f} ms, the longest {times.max():.1f} ms")
        for size in (1, 10, 100):
            served, appended = (len(load(port, tokens, zones, size)) * size / SECONDS for port in (ours, other))
            print(
                f"{size} to a request: {served:,.0f} events a second against {appended:,.0f}, {served / appended:.2f}"
            )


if __name__ == "__main__":
    if sys.argv[1:]:
        bare(int(sys.argv[2]), sys.argv[1])
    else:
        with tempfile.TemporaryDirectory(dir=Path(__file__).parent) as name:
            main(Path(name))
