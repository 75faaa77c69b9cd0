"""The sign-in. Nothing behind it answers without one, and a reader's requests are marked as such."""

import asyncio
import time
from collections import defaultdict
from urllib.parse import parse_qsl, quote, urlsplit

from starlette.concurrency import run_in_threadpool
from starlette.middleware.sessions import SessionMiddleware
from starlette.requests import HTTPConnection, Request
from starlette.responses import HTMLResponse, PlainTextResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from pipelines.web.users import OPERATOR, Users
from reports.pages import template

READ_ONLY = "coupling.read_only"  # in a request's scope
SIGN_IN, SIGN_OUT, SESSION_S = "/login", "/logout", 12 * 3600
MOST_FAILURES, WITHIN_S, LONGEST_FORM = 10, 300, 4096
_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'"
}


def behind_sign_in(app: ASGIApp, users: Users, https: bool) -> ASGIApp:
    return SessionMiddleware(_Gate(app, users), users.secret, "coupling", SESSION_S, same_site="lax", https_only=https)


class _Gate:
    def __init__(self, app: ASGIApp, users: Users) -> None:
        self._app, self._users, self._hashing = app, users, asyncio.Lock()
        self._failures: dict[str, list[float]] = defaultdict(list)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        asked, reads = HTTPConnection(scope), scope.get("method") in ("GET", "HEAD")
        role, origin = self._role(asked), asked.headers.get("origin")
        # Another site's page can make a browser send our cookie with a form or a WebSocket.
        foreign = not reads and origin is not None and urlsplit(origin).netloc != asked.headers.get("host")
        scope[READ_ONLY] = role != OPERATOR
        if scope["type"] == "websocket":
            if foreign or not role:
                return await send({"type": "websocket.close", "code": 1008})
            return await self._app(scope, receive, self._while_signed_in(asked, send))
        answer: ASGIApp = self._app
        if foreign:
            answer = PlainTextResponse("This came from another site.", 403)
        elif scope["path"] in (SIGN_IN, SIGN_OUT):
            answer = await self._sign_in(Request(scope, receive))
        elif not role and reads and "text/html" in asked.headers.get("accept", ""):
            answer = RedirectResponse(f"{SIGN_IN}?next={quote(scope['path'])}", 303)
        elif not role:
            answer = PlainTextResponse(f"Sign in first, at {SIGN_IN}.", 401)
        elif role != OPERATOR and not reads and scope["path"] != "/graphql":
            answer = PlainTextResponse("A reader can only look.", 403)
        return await answer(scope, receive, send)

    def _role(self, asked: HTTPConnection) -> str | None:
        return self._users.role_of(asked.session.get("user", ""), asked.session.get("stamp", ""))

    def _while_signed_in(self, asked: HTTPConnection, send: Send) -> Send:
        """A user who is removed gets nothing more through a socket that is open."""
        closed = False

        async def guarded(message: Message) -> None:
            nonlocal closed
            if not closed:
                closed = not self._role(asked)
                await send({"type": "websocket.close", "code": 1008} if closed else message)

        return guarded

    async def _sign_in(self, request: Request) -> Response:
        if request.scope["path"] == SIGN_OUT:
            request.session.clear()
            return RedirectResponse(SIGN_IN, 303)
        if request.method != "POST":
            return _form("", 200)
        body = b""
        async for part in request.stream():
            if len(body := body + part) > LONGEST_FORM:
                return _form("That is too long.", 413)
        form, client = dict(parse_qsl(body.decode(errors="replace"))), request.client.host if request.client else ""
        async with self._hashing:  # one at a time, since each takes 64 MB
            recent = self._failures[client] = [at for at in self._failures[client] if time.monotonic() - at < WITHIN_S]
            if len(recent) >= MOST_FAILURES:
                return _form("Too many attempts. Wait five minutes.", 429)
            if not (
                stamp := await run_in_threadpool(self._users.sign_in, form.get("name", ""), form.get("password", ""))
            ):
                recent.append(time.monotonic())
                return _form("The name or the password is wrong.", 401)
        request.session.update(user=form["name"], stamp=stamp)
        return RedirectResponse("/" + quote(request.query_params.get("next", "")).lstrip("/"), 303)


def _form(message: str, status: int) -> Response:
    return HTMLResponse(template("sign_in.html").render(message=message), status, _PAGE_HEADERS)
