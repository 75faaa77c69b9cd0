"""`coupling fetch` against a local server that answers as the client libraries' source says the services do."""

import json
import logging
import threading
import traceback
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

import pytest

import coupling
from formats.fetching import downloads, entsoe, jao, omie
from tests.builders import publishers as samples
from tests.builders.auctions import NORMAL_DAY
from tests.formats.test_layouts import BIDS, CORE, zipped

KEY = "a-secret-key"


@pytest.fixture
def service(monkeypatch):
    """Give it `answer`, from a path and its parameters to a status and a body. `asked` has the requests."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            address = urlsplit(self.path)
            server.asked.append((address.path, dict(parse_qsl(address.query))))
            status, body = server.answer(*server.asked[-1])
            self.send_response(status)
            self.send_header("Content-Type", "text/xml")
            self.send_header("Retry-After", "0")
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    server = HTTPServer(("127.0.0.1", 0), Handler)
    server.asked, address = [], f"http://127.0.0.1:{server.server_port}"
    for name, value in (
        (omie.VARIABLE, address),
        (jao.VARIABLE, address),
        (entsoe.KEY, KEY),
        ("NO_PROXY", "127.0.0.1"),
    ):
        monkeypatch.setenv(name, value)
    monkeypatch.setattr("entsoe.entsoe.URL", address)
    monkeypatch.setattr(downloads, "BACKOFF_S", 0)
    for module in (omie, jao, entsoe):
        monkeypatch.setattr(module, "PAUSE_S", 0)
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield server
    server.shutdown()
    server.server_close()


def test_omies_files_are_kept_and_not_asked_for_again(service, tmp_path):
    files = {f"{name[:3].lower()}_202601.zip": zipped({name: content}) for name, content in BIDS.items()}
    files["capacidad_inter_pbc_20260115.2"] = samples.omie_capacities(NORMAL_DAY, range(1, 25))
    service.answer = lambda _, asked: (200, files.get(asked["filename"], b"<html>Not here</html>"))
    first = coupling.fetch("omie", "2026-01-15", "2026-01-16", out=tmp_path / "raw")
    assert first["outcome"].to_list() == [
        "not published",
        "fetched",
        "not published",
        "fetched",
        *["not published"] * 4,
    ]
    coupling.fetch("omie", "2026-01-15", "2026-01-16", out=tmp_path / "raw")
    names = [asked["filename"] for _, asked in service.asked]
    assert [names.count(name) for name in files] == [1, 1, 1]
    (made,) = coupling.import_files(None, tmp_path / "raw", tmp_path / "s")
    assert coupling.clear(made.folder)["prices"].filter(zone="ES")["price"].to_list() == list(range(1, 25))


def test_jaos_pages_are_followed_through_a_rate_limit_and_a_torn_domain_is_not_kept(service, tmp_path):
    statuses = [200, 404, 429, 503]

    def answer(path, asked):
        if not path.endswith("finalComputation"):
            return 200, samples.jao_answer([])
        page = [row | {"id": n} for n, row in enumerate(CORE)][int(asked["Skip"]) :][:20]
        return statuses.pop(0) if statuses else 200, samples.jao_answer(page, len(CORE))

    service.answer = answer
    with pytest.raises(OSError, match="answered 404"):
        coupling.fetch("jao", NORMAL_DAY, out=tmp_path / "raw", regions=["core"])
    assert not list(tmp_path.rglob("*.json"))
    coupling.fetch("jao", NORMAL_DAY, out=tmp_path / "raw", regions=["core"])
    asked = service.asked[0][1]
    assert (asked["FromUtc"], json.loads(asked["Filter"])) == ("2026-01-14T23:00:00.000Z", {"Presolved": True})
    assert coupling.import_files(None, tmp_path / "raw", tmp_path / "s")[0].files["flow_based/Core.csv"] == len(CORE)


def test_the_platform_is_asked_with_the_key_which_is_never_shown(service, tmp_path, caplog):
    reason = b"<Reason><text>No matching data found</text></Reason>"
    nothing = b"<Acknowledgement_MarketDocument>%s</Acknowledgement_MarketDocument>" % reason
    prices = samples.price_document(NORMAL_DAY, {1: 5})
    service.answer = lambda _, asked: (200, prices if asked["documentType"] == "A44" else nothing)
    with caplog.at_level(logging.DEBUG):
        files = coupling.fetch("entsoe", NORMAL_DAY, out=tmp_path, zones=["be", "NL"])
        service.answer = lambda *_: (401, b"")
        with pytest.raises(OSError, match="answered 401") as failure:
            coupling.fetch("entsoe", NORMAL_DAY, out=tmp_path, zones=["FR"])
    assert (files.height, files.filter(outcome="fetched")["file"].to_list()) == (
        8,
        ["entsoe-prices-BE.xml", "entsoe-prices-NL.xml"],
    )
    assert {asked["securityToken"] for _, asked in service.asked} == {KEY} and "securityToken" in caplog.text
    assert KEY not in caplog.text + "".join(traceback.format_exception(failure.value))
