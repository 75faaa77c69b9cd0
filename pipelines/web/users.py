"""Who may sign in. The store's `users.json` has each one's role, and an Argon2 hash of their password."""

import hashlib
import secrets
from contextlib import suppress
from functools import cache
from typing import Any

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from sql.bundles import read_json, read_json_if_sound, write_json
from sql.store import Store

READER, OPERATOR, SHORTEST_PASSWORD = "reader", "operator", 10
_HASHER = PasswordHasher()


@cache
def _nobodys_hash() -> str:
    return _HASHER.hash(secrets.token_hex())


class Users:
    """The file is read for each request, so a change holds at once. While it is damaged, nobody is let in."""

    def __init__(self, store: Store) -> None:
        self._store, self._path = store, store.root / "users.json"

    def known(self) -> dict[str, dict[str, str]]:
        return read_json_if_sound(self._path).get("users", {})

    @property
    def secret(self) -> str:
        """What cookies are signed with."""
        return read_json(self._path)["secret"]

    def put(self, name: str, password: str, role: str) -> None:
        if not name.strip() or not name.isprintable():
            raise ValueError("A name must be printable, and not empty.")
        if role not in (READER, OPERATOR):
            raise ValueError(f"The role is {READER} or {OPERATOR}, not '{role}'.")
        if len(password) < SHORTEST_PASSWORD:
            raise ValueError(f"A password needs at least {SHORTEST_PASSWORD} characters.")
        self._change(name, {"role": role, "hash": _HASHER.hash(password)})

    def remove(self, name: str) -> None:
        if name not in self.known():
            raise ValueError(f"There is no user '{name}'.")
        self._change(name, None)

    def sign_in(self, name: str, password: str) -> str | None:
        """A stamp that holds until the user changes. An unknown name takes as long as a wrong password."""
        user = self.known().get(name)
        with suppress(VerificationError, InvalidHashError):
            if _HASHER.verify(user["hash"] if user else _nobodys_hash(), password) and user:
                return _stamp(user)
        return None

    def role_of(self, name: str, stamp: str) -> str | None:
        user = self.known().get(name)
        return user["role"] if user and secrets.compare_digest(_stamp(user), stamp) else None

    def _change(self, name: str, user: dict[str, str] | None) -> None:
        with self._store.lock("users"):
            content: dict[str, Any] = {"secret": secrets.token_hex(32), "users": {}}
            content |= read_json(self._path) if self._path.exists() else {}
            users = {other: each for other, each in (content["users"] | {name: user}).items() if each}
            write_json(self._path, content | {"users": users})


def _stamp(user: dict[str, str]) -> str:
    return hashlib.sha256(user["hash"].encode()).hexdigest()[:32]
