"""The web server's process, which the supervisor starts."""

import logging
from pathlib import Path

import click
import uvicorn
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.responses import PlainTextResponse, RedirectResponse
from starlette.routing import Mount, Route, Router
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Receive, Scope, Send

from monitoring.site import refresh_site
from operation.reporting import SITE_ROUTE, site_of
from pipelines.dagster_internals import dagster_ui
from pipelines.environment import STORE_VARIABLE
from pipelines.web.gate import READ_ONLY, behind_sign_in
from pipelines.web.users import Users
from sql.store import Store


def site_app(store: Store) -> ASGIApp:
    """The index and the alerts are made anew when they are asked for, so they are never out of date."""
    files = StaticFiles(directory=site_of(store), html=True, check_dir=False)
    site_of(store).mkdir(exist_ok=True)

    async def serve(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await send({"type": "websocket.close"})
        if scope["path"].removeprefix(SITE_ROUTE) in ("/", "/index.html", "/alerts.html"):
            await run_in_threadpool(refresh_site, store)
        try:
            return await files(scope, receive, send)
        except HTTPException as error:
            return await PlainTextResponse(error.detail, error.status_code)(scope, receive, send)

    return serve


@click.command()
@click.argument("label")
@click.option("--store", envvar=STORE_VARIABLE, type=Path, required=True)
@click.option("--host", required=True)
@click.option("--port", type=int, required=True)
@click.option("--login", is_flag=True)
@click.option("--certificate")
def main(label: str, store: Path, host: str, port: int, login: bool, certificate: str | None) -> None:
    """LABEL only names the process, for `ps`."""
    logging.basicConfig(level=logging.WARNING)
    own = Store(store)
    with dagster_ui("pipelines.location", Path(__file__).parents[2], READ_ONLY) as ui:
        routes = [
            Route(SITE_ROUTE, RedirectResponse(f"{SITE_ROUTE}/")),
            Mount(SITE_ROUTE, site_app(own)),
            Mount("", ui),
        ]
        app = behind_sign_in(Router(routes), Users(own), bool(certificate)) if login else Router(routes)
        uvicorn.run(
            app, host=host, port=port, log_level="warning", ssl_certfile=certificate, timeout_graceful_shutdown=3
        )


main()
