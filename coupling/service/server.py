"""Put the service together, on Starlette and uvicorn."""

import asyncio
import socket
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager, suppress
from typing import Any

import uvicorn
from starlette.applications import Starlette
from starlette.exceptions import HTTPException

from coupling.service.days import Unavailable
from coupling.service.parties import Parties
from coupling.service.routes import Routes, refusal
from coupling.service.timetable import OpenDays
from market.incidents import Alert
from market.session import CONTINUOUS
from operation.alerting import raise_alert

Job = Callable[[OpenDays], Coroutine[Any, Any, None]]


def application(
    days: OpenDays, parties: Parties, *jobs: Job, when_ready: Callable[[], None] = lambda: None
) -> Starlette:
    """It answers once its days have been opened. The `jobs` run beside it."""

    async def watch_parties(_: OpenDays) -> None:
        told = ""
        while True:
            parties.identify("")
            if parties.trouble not in (told, ""):
                raise_alert(
                    days.store, Alert("service", days.today, CONTINUOUS, f"Nobody can sign in. {parties.trouble}")
                )
            told = parties.trouble
            await asyncio.sleep(1)

    @asynccontextmanager
    async def lifespan(_: Starlette) -> AsyncIterator[None]:
        await days.scan()
        for day in list(days.served.values()):
            with suppress(Unavailable):
                await day.current()
        tasks = [asyncio.create_task(job(days)) for job in (OpenDays.keep_up, watch_parties, *jobs)]
        when_ready()
        yield
        for task in tasks:
            task.cancel()
        await days.close()

    handlers: Any = {HTTPException: refusal, Unavailable: refusal}
    return Starlette(routes=Routes(days, parties).listed(), exception_handlers=handlers, lifespan=lifespan)


def server_for(app: Starlette) -> uvicorn.Server:
    options: dict[str, Any] = {
        "log_level": "warning",
        "access_log": False,
        "proxy_headers": False,
        "server_header": False,
    }
    limits: dict[str, Any] = {"ws_max_size": 1024, "timeout_graceful_shutdown": 5, "timeout_keep_alive": 60}
    return uvicorn.Server(uvicorn.Config(app, lifespan="on", ws_per_message_deflate=False, **options, **limits))


def bound_to(port: int) -> socket.socket:
    """It takes connections only once the server has started."""
    listener = socket.socket(proto=socket.IPPROTO_TCP)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        listener.bind(("127.0.0.1", port))
    except OSError:
        listener.close()
        raise
    return listener
