"""Who may use the service. A token is shown once, and only its hash is kept."""

import csv
import hashlib
import io
import re
import secrets
import time
from dataclasses import dataclass
from pathlib import Path

import polars as pl
from filelock import FileLock

from formats.parsing.content import Conventions
from formats.parsing.tables import read_file
from market.faults import BadInput, Fault
from market.tables.schema import TEXT, Column, Table

NEMO, TSO = ROLES = ("nemo", "tso")
BURST_S = 5
PARTIES = Table(
    "parties",
    "Who may use the live service. A party may have several tokens.",
    (
        Column("party", TEXT, "Its name. A NEMO's is that in `hubs`."),
        Column("role", TEXT, "What it may do.", choices=ROLES),
        Column("token_sha256", TEXT, "The SHA-256 of its token, in hexadecimal."),
    ),
)


@dataclass(frozen=True)
class Party:
    name: str
    role: str


def read_parties(path: Path) -> dict[str, Party]:
    """By the hashes of their tokens."""
    reading = read_file(path, PARTIES, Conventions())
    faults, parties, roles = reading.faults, dict[str, Party](), dict[str, str]()
    rows = pl.DataFrame(schema=PARTIES.schema) if reading.frame is None else reading.frame.select(list(PARTIES.schema))
    for row, (name, role, digest) in enumerate(rows.rows(), 1):
        party, digest = Party(name, role), (digest or "").lower()
        for broken, column, cause in (
            (not name or not name.isprintable(), "party", "is empty, or holds a control character"),
            (role not in ROLES, "role", "must be nemo or tso"),
            (roles.setdefault(name, role) != role, "role", "differs from that of the same party above"),
            (not re.fullmatch("[0-9a-f]{64}", digest), "token_sha256", "is not 64 hexadecimal digits"),
            (parties.setdefault(digest, party) != party, "token_sha256", "is also another party's"),
        ):
            faults += [Fault(path.name, cause, row, column)] * broken
    if faults:
        raise BadInput(faults)
    return parties


def hashed(token: str) -> str:
    return hashlib.sha256(token.encode()).hexdigest()


def issue_token(path: Path, party: Party) -> str:
    token = secrets.token_urlsafe(32)
    with _editing(path):
        parties = read_parties(path) if path.exists() else {}
        if any(known.name == party.name and known != party for known in parties.values()):
            raise ValueError(f"'{party.name}' has another role. Revoke its tokens first.")
        _write(path, parties | {hashed(token): party})
    return token


def revoke_tokens(path: Path, name: str) -> int:
    with _editing(path):
        parties = read_parties(path)
        _write(path, kept := {digest: party for digest, party in parties.items() if party.name != name})
    return len(parties) - len(kept)


def _editing(path: Path) -> FileLock:
    path.parent.mkdir(parents=True, exist_ok=True)
    return FileLock(path.with_name(f".{path.name}.lock"))


def _write(path: Path, parties: dict[str, Party]) -> None:
    text, temporary = io.StringIO(), path.with_name(f".{path.name}.new")
    rows = ((party.name, party.role, digest) for digest, party in parties.items())
    csv.writer(text, lineterminator="\n").writerows([PARTIES.schema, *rows])
    temporary.touch(mode=0o600)
    temporary.write_text(text.getvalue(), encoding="utf-8")
    temporary.replace(path)


class Parties:
    """The file is read again whenever it changes. While it cannot be, nobody is let in, and `trouble` says why.

    Each party may use `rate` units a second, and save up for `BURST_S`.
    """

    def __init__(self, path: Path, rate: float) -> None:
        self._path, self.rate, self.trouble = path, rate, ""
        self._version, self._known = self._on_disk(), read_parties(path)
        self._paid_until: dict[str, float] = {}

    def identify(self, token: str) -> Party | None:
        if (version := self._on_disk()) != self._version:
            self._version = version
            try:
                self._known, self.trouble = read_parties(self._path), ""
            except BadInput as error:
                self._known, self.trouble = {}, str(error)
        return self._known.get(hashed(token))

    def wait_for(self, party: Party, units: int) -> float:
        """Take the units and return 0, or else the seconds until the party has them."""
        now = time.monotonic()
        paid_until = max(self._paid_until.get(party.name, now), now)
        if (wait := paid_until + min(units / self.rate, BURST_S) - now - BURST_S) > 1e-9:
            return wait
        self._paid_until[party.name] = paid_until + units / self.rate
        return 0.0

    def _on_disk(self) -> tuple[int, int, int] | None:
        try:
            about = self._path.stat()
        except OSError:
            return None
        return about.st_ino, about.st_size, about.st_mtime_ns
