"""The routes of the live service."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import suppress
from importlib.resources import files
from typing import Any

from pydantic_core import from_json, to_json
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, HTTPConnection, Request
from starlette.responses import Response, StreamingResponse
from starlette.routing import BaseRoute, Route, WebSocketRoute
from starlette.websockets import WebSocket, WebSocketDisconnect

from coupling.service.answers import Answers
from coupling.service.days import ServedDay, Trading, Unavailable
from coupling.service.limits import MOST_BYTES, MOST_EVENTS, MOST_STREAMS, READING_COST
from coupling.service.openapi import description
from coupling.service.parties import Parties, Party
from coupling.service.streams import AT_A_TIME, Stream
from coupling.service.timetable import OpenDays
from market.calendar import written
from market.tables.trading import LOCAL_VIEW
from solvers.continuous.views import levels, traded_in

_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; "
    "connect-src 'self'; img-src data:; frame-ancestors 'none'"
}


def answer(content: Any, status: int = 200, headers: Any = None) -> Response:
    return Response(to_json(content), status, headers, "application/json")


async def refusal(_: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return answer({"error": error.detail}, error.status_code, error.headers)
    return answer({"error": f"The day cannot be traded just now: {error}."}, 503, {"Retry-After": "1"})


class Routes:
    def __init__(self, days: OpenDays, parties: Parties) -> None:
        self._days, self._parties, self._streams = days, parties, Counter[str]()

    def listed(self) -> list[BaseRoute]:
        reading: dict[str, Callable[[Request], Awaitable[Response]]] = {
            "/days/{day}/view": self.view,
            "/days/{day}/trades": self.trades,
            "/days": self.days,
            "/health": self.health,
            "/openapi.json": self.openapi,
            "/": self.page,
        }
        return [
            Route("/days/{day}/events", self.events, methods=["POST"]),
            *(Route(path, endpoint) for path, endpoint in reading.items()),
            WebSocketRoute("/days/{day}/stream", self.stream),
        ]

    async def events(self, request: Request) -> Response:
        received, party = time.perf_counter(), self._caller(request, 1)
        day, body = await self._day(request), bytearray()
        try:
            async for chunk in request.stream():
                if len(body := body + chunk) > MOST_BYTES:
                    raise HTTPException(413, f"A request may have {MOST_BYTES:,} bytes at most.")
            sent = from_json(body)
        except (ValueError, ClientDisconnect) as error:
            raise HTTPException(400, f"The body is not JSON: {error}.") from None
        if not isinstance(sent, list):
            raise HTTPException(400, "The body must be a JSON list of events.")
        if len(sent) > MOST_EVENTS:
            raise HTTPException(413, f"A request may have {MOST_EVENTS:,} events at most.")
        self._charge(party, len(sent) - 1)
        return answer(await day.submit(party, sent, received))

    async def view(self, request: Request) -> Response:
        self._caller(request, READING_COST)
        trading, rows = await (await self._day(request)).as_it_stands(), []
        (zone, *_), exchange = _zones(trading, [request.query_params.get("zone", "")]), trading.market.exchange
        for number in traded_in(exchange, zone):
            first, width, size = exchange.market.contracts[["first", "width", "size"]][number].item()
            rows += [(first + 1, width, size > 0, *level) for level in levels(exchange, zone, number)]
            await asyncio.sleep(0)
        rows.sort(key=lambda row: (*row[:4], row[4] if row[3] == "sell" else -row[4], row[5]))
        return answer([dict(zip(LOCAL_VIEW.schema, row, strict=True)) for row in rows])

    async def trades(self, request: Request) -> Response:
        party = self._caller(request, READING_COST)
        market = (await (await self._day(request)).as_it_stands()).market
        answers, end = Answers(market, party), len(market.exchange.trades)
        starts = range(answers.first_trade_after(_after(request)), end, AT_A_TIME)

        async def parts() -> AsyncIterator[bytes]:
            opening = b"["
            for first in starts:
                if fills := [fill for _, _, fill in answers.fills(first, min(first + AT_A_TIME, end))]:
                    yield opening + to_json(fills)[1:-1]
                    opening = b","
                await asyncio.sleep(0)
            yield b"[]" if opening == b"[" else b"]"

        return StreamingResponse(parts(), media_type="application/json")

    async def days(self, request: Request) -> Response:
        party, days = self._caller(request, READING_COST), []
        for day in self._days.served.values():
            if trading := day.trading:
                network, header = trading.market.exchange.network, trading.session.header
                about = {"day": header.delivery_day, "demo": header.demo, "time": written(day.now())}
                about |= {
                    "mtu_minutes": header.mtu_minutes,
                    "starts": [written(each) for each in network.starts.tolist()],
                }
                own = trading.admission.zones_of(party, network.zone_numbers)
                days.append(about | {"zones": list(network.zone_numbers), "own_zones": own})
        return answer({"party": party.name, "role": party.role, "days": sorted(days, key=lambda day: day["day"])})

    async def health(self, _: Request) -> Response:
        days = {str(name): "open" if day.trading else "closed" for name, day in self._days.served.items()}
        return answer(
            {"status": "degraded" if self._parties.trouble or "closed" in days.values() else "ok", "days": days}
        )

    async def openapi(self, request: Request) -> Response:
        self._caller(request, READING_COST)
        return answer(description())

    async def page(self, _: Request) -> Response:
        """It holds no data. Its script asks for a token."""
        return Response((files(__package__) / "page.html").read_bytes(), headers=_PAGE_HEADERS, media_type="text/html")

    async def stream(self, socket: WebSocket) -> None:
        try:
            party = self._caller(socket, READING_COST)
            trading = await (await self._day(socket)).as_it_stands()
            own = trading.admission.zones_of(party, trading.market.exchange.network.zone_numbers)
            zones = _zones(trading, [zone for zone in socket.query_params.getlist("zone") or own if zone])
            stream = Stream(trading, party, _after(socket), zones)
            if self._streams[party.name] >= MOST_STREAMS:
                raise HTTPException(429, f"A party may have {MOST_STREAMS} streams at most.")
        except (HTTPException, Unavailable) as error:
            await socket.send_denial_response(await refusal(socket, error))  # type: ignore[arg-type]
            return
        self._streams[party.name] += 1
        trading.feed.follow(zones)
        try:
            await socket.accept("bearer" if "bearer" in socket.scope["subprotocols"] else None)
            sending = asyncio.create_task(self._send(socket, stream, trading, party))
            try:
                while (await socket.receive())["type"] != "websocket.disconnect":
                    pass
            finally:
                sending.cancel()
        finally:
            self._streams[party.name] -= 1
            trading.feed.leave(zones)

    async def _send(self, socket: WebSocket, stream: Stream, trading: Trading, party: Party) -> None:
        with suppress(WebSocketDisconnect, RuntimeError):
            while not trading.feed.is_closed and self._parties.identify(_token(socket)) == party:
                started = time.perf_counter()
                if message := stream.next_message():
                    text = to_json(message | {"time": written(message["time"])}).decode()
                busy = time.perf_counter() - started
                if message:
                    await socket.send_text(text)
                await asyncio.sleep(busy * 2 * self._streams.total())  # together they take a third of the time at most
                if not stream.is_behind:
                    await trading.feed.news()
            await socket.close(
                *((1012, "Connect again.") if trading.feed.is_closed else (1008, "The token is revoked."))
            )

    def _caller(self, connection: HTTPConnection, cost: int) -> Party:
        if not (party := self._parties.identify(_token(connection))):
            raise HTTPException(
                401, "Send a valid token as 'Authorization: Bearer TOKEN'.", {"WWW-Authenticate": "Bearer"}
            )
        self._charge(party, cost)
        return party

    def _charge(self, party: Party, units: int) -> None:
        if units > 0 and (wait := self._parties.wait_for(party, units)):
            words = f"A party may send {self._parties.rate:,g} events a second. Nothing of this request was taken."
            raise HTTPException(429, words, {"Retry-After": str(math.ceil(wait))})

    async def _day(self, connection: HTTPConnection) -> ServedDay:
        if not (day := await self._days.named(connection.path_params["day"])):
            known = ", ".join(sorted(map(str, self._days.served))) or "none"
            raise HTTPException(404, f"That delivery day is not open. The open ones are: {known}.")
        return day


def _token(connection: HTTPConnection) -> str:
    """A browser can set no header on a WebSocket, so it sends the subprotocols `bearer` and the token."""
    scheme, _, token = connection.headers.get("authorization", "").partition(" ")
    if not scheme and len(offered := connection.scope.get("subprotocols", ())) == 2:
        scheme, token = offered
    return token.strip() if scheme.lower() == "bearer" else ""


def _after(connection: HTTPConnection) -> int:
    given = connection.query_params.get("after", "0")
    if not (given.isascii() and given.isdigit() and len(given) < 19):
        raise HTTPException(400, "'after' must be a sequence number.")
    return int(given)


def _zones(trading: Trading, names: list[str]) -> list[int]:
    numbers = trading.market.exchange.network.zone_numbers
    if any(name not in numbers for name in names):
        raise HTTPException(400, f"'zone' must be one of: {', '.join(numbers)}.")
    return sorted({numbers[name] for name in names})
