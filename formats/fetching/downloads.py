"""What the publishers' downloads share: a patient connection, and files that appear whole or not at all."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import requests
from requests.adapters import HTTPAdapter, Retry

TIMEOUT_S, ATTEMPTS, BACKOFF_S = 120, 7, 2.0
Files = Mapping[str, bytes]


class FetchError(OSError):
    """A service could not be reached, or refused. The text never holds an address, which may hold a key."""


@dataclass(frozen=True)
class Item:
    """One thing of one day. `get` returns its files, with `name` among them, or none if it is not published."""

    name: str
    get: Callable[[], Files]


class Patient(requests.Session):
    """It leaves a pause between requests, and tries again after a limit or an outage, as late as Retry-After asks."""

    def __init__(self, pause_s: float) -> None:
        super().__init__()
        self._pause_s, self._last = pause_s, 0.0
        again = Retry(
            ATTEMPTS, backoff_factor=BACKOFF_S, status_forcelist=(429, 500, 502, 503, 504), raise_on_status=False
        )
        for scheme in ("http://", "https://"):
            self.mount(scheme, HTTPAdapter(max_retries=again))

    def send(self, request: requests.PreparedRequest, **options: Any) -> requests.Response:
        time.sleep(max(self._last + self._pause_s - time.monotonic(), 0))
        self._last = time.monotonic()
        options["timeout"] = TIMEOUT_S
        return super().send(request, **options)


def fetch_item(item: Item, day: date, out: Path) -> str:
    """`kept`, `fetched` or `not published`. The file of the item's own name is written last, and marks it as done."""
    folder = out / day.isoformat()
    if (folder / item.name).exists():
        return "kept"
    cause = None
    try:
        files = item.get()
    except requests.RequestException as error:
        status = error.response.status_code if error.response is not None else None
        cause = (
            f"the service answered {status}" if status else f"the service cannot be reached ({type(error).__name__})"
        )
    if cause:  # raised out here, so that no traceback shows the error that it came from
        raise FetchError(f"{item.name} of {day}: {cause}. What was fetched is kept; run it again to go on.")
    for name in sorted(files, key=lambda name: name == item.name):
        keep(folder / name, files[name])
    return "fetched" if files else "not published"


def keep(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f".{path.name}.part")
    unfinished.write_bytes(content)
    unfinished.replace(path)
