"""The web server of `coupling ui --login`, as its own process on a loopback port."""

import json
import socket
import subprocess
import time
from contextlib import suppress

import pytest
import requests
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

import coupling
from coupling.timeline import supervisor

PASSWORD = "a long password"
LAUNCH = """mutation { launchRun(executionParams: {selector: {repositoryLocationName: "pipelines.location",
repositoryName: "__repository__", jobName: "post_coupling"},
runConfigData: {ops: {closed_periods: {config: {delivery_day: "2026-01-15"}}}}}) { __typename } }"""


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    """The address, and the store."""
    store = tmp_path_factory.mktemp("login") / "store"
    for name, role in (("olga", "operator"), ("rita", "reader"), ("leaver", "reader")):
        coupling.user(name, PASSWORD, store, role=role)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DAGSTER_HOME", "")
        planned = supervisor(None, store, port, False, login=True)
    server = subprocess.Popen(planned._commands["webserver"], env=planned._environment)
    try:
        while server.poll() is None:
            with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                break
            time.sleep(0.2)
        yield f"127.0.0.1:{port}", store
    finally:
        server.send_signal(2)
        server.wait(30)


def browser(address, name=None, password=PASSWORD):
    session = requests.Session()
    session.trust_env = False
    if name:
        session.last = session.post(
            f"http://{address}/login?next=//elsewhere/x", {"name": name, "password": password}, allow_redirects=False
        )
    return session


def socket_of(address, session, **headers):
    cookie = {"Cookie": "; ".join(f"{name}={value}" for name, value in session.cookies.items())}
    return connect(
        f"ws://{address}/graphql", additional_headers=cookie | headers, subprotocols=["graphql-ws"], proxy=None
    )


def test_no_page_query_or_websocket_answers_without_a_sign_in(served):
    address, _ = served
    forged = browser(address)
    forged.cookies["coupling"] = browser(address, "olga").cookies["coupling"][:-3] + "abc"
    paths = [
        "/",
        "/runs",
        "/graphql",
        "/server_info",
        "/site/",
        "/site/index.html",
        "/logs/x",
        "/download_debug/x",
        "/login/../graphql",
    ]
    for session in (browser(address), browser(address, "olga", "wrong"), browser(address, "nobody"), forged):
        assert {
            session.request(how, f"http://{address}{path}").status_code for path in paths for how in ("GET", "POST")
        } == {401}
        with pytest.raises(InvalidStatus, match="403"):
            socket_of(address, session)
    assert "Sign in" in browser(address).get(f"http://{address}/site/", headers={"Accept": "text/html"}).text


def test_a_reader_sees_everything_and_only_an_operator_launches_a_run(served):
    address, _ = served
    reader, operator = browser(address, "rita"), browser(address, "olga")
    assert reader.last.headers["location"] == "/elsewhere/x"
    assert "No day is stored yet." in reader.get(f"http://{address}/site").text
    assert reader.get(f"http://{address}/site/%2e%2e/users.json").status_code == 404
    assert reader.post(f"http://{address}/report_asset_materialization/x").status_code == 403

    def ask(session, query, **more):
        return session.post(f"http://{address}/graphql", json={"query": query}, **more)

    assert "UnauthorizedError" in ask(reader, LAUNCH).text
    assert ask(operator, LAUNCH, headers={"Origin": "http://another.example"}).status_code == 403
    with socket_of(address, reader) as stream:
        stream.send(json.dumps({"type": "start", "id": "1", "payload": {"query": LAUNCH}}))
        assert "LaunchRunSuccess" not in stream.recv(20)
    with pytest.raises(InvalidStatus):
        socket_of(address, operator, Origin="http://another.example")
    runs = "{ runsOrError { ... on Runs { results { jobName } } } }"
    assert ask(reader, runs).json()["data"]["runsOrError"]["results"] == []
    assert "LaunchRunSuccess" in ask(operator, LAUNCH).text and "post_coupling" in ask(reader, runs).text


def test_a_user_who_is_removed_is_out_at_once_and_guessing_is_cut_short(served):
    address, store = served
    leaver = browser(address, "leaver")
    with socket_of(address, leaver) as stream:
        coupling.user("leaver", store=store, remove=True)
        stream.send(json.dumps({"type": "connection_init"}))
        with pytest.raises(ConnectionClosed):
            stream.recv(20)
    assert leaver.get(f"http://{address}/server_info").status_code == 401
    assert [browser(address, "olga", "guess").last.status_code for _ in range(11)][-1] == 429
    assert PASSWORD not in (store / "users.json").read_text()


def test_another_host_needs_a_sign_in_and_that_needs_a_user(tmp_path):
    for options, cause in (({"host": "0.0.0.0"}, "needs --login"), ({"login": True}, "Make a user first")):
        with pytest.raises(coupling.BadArgument, match=cause):
            coupling.ui(store=tmp_path, **options)
    with pytest.raises(coupling.BadArgument, match="at least 10"):
        coupling.user("a", "short", tmp_path)
