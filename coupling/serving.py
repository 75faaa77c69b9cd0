"""Continuous trading as a live market."""

import gc
import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from datetime import datetime
from pathlib import Path

from coupling.continuous import as_moment
from coupling.errors import BadArgument
from coupling.service.limits import RATE
from coupling.service.parties import ROLES, Parties, Party, issue_token, revoke_tokens
from coupling.sessions import Place
from coupling.stores import as_store
from coupling.timeline import as_inbox
from sql.store import Store


def serve(
    inbox: Place | None = None,
    store: Place | None = None,
    parties: Place | None = None,
    port: int = 8000,
    now: datetime | str | None = None,
    *,
    rate: float = RATE,
    tell: Callable[[str], None] = print,
) -> None:
    """Serve every open delivery day of the inbox on 127.0.0.1, until Ctrl-C. `now` sets the market's clock.

    Without an inbox it serves the demo market with invented traders, and keeps nothing.
    """
    from coupling.service import demo
    from coupling.service.server import application, bound_to, server_for
    from coupling.service.timetable import OpenDays
    from solvers.continuous.loading import load_kernel

    folder, start, lines = as_inbox(inbox), as_moment(now) if now else None, list[str]()
    with ExitStack() as held:
        try:
            listener = held.enter_context(bound_to(port))
        except OSError as error:
            raise BadArgument(f"Port {port} cannot be used ({error.strerror}). Choose another with --port.") from None
        address = f"http://127.0.0.1:{listener.getsockname()[1]}"
        load_kernel(lambda: tell("Compiling the matching kernel. This takes half a minute, once."))
        if folder:
            days, file = OpenDays(folder.absolute(), as_store(store), start), _parties_file(parties, store)
        else:
            home = Path(held.enter_context(tempfile.TemporaryDirectory()))
            days, file = OpenDays(home / "inbox", Store(home / "store"), start), Path(parties or home / "parties.csv")
            demo.write_networks(days.inbox, days.today)
            tokens = {} if parties else {party.name: issue_token(file, party) for party in demo.PARTIES}
            lines = ["The market and its traders are invented."]
            lines += [f"{name:<12} {address}/#token={each}" for name, each in tokens.items()]
        if not file.is_file():
            raise BadArgument(f"There is no {file}. Make it with: coupling token NAME --role nemo --parties {file}")
        days.store.create()

        def when_ready() -> None:
            gc.freeze()  # or each collection would stop the market to look through all that is loaded
            names = ", ".join(str(day) for day, served in sorted(days.served.items()) if served.trading)
            tell("\n".join([f"Serving {address} for {names or 'no day yet'}. Ctrl-C stops it.", *lines]))

        app = application(days, Parties(file, rate), *([] if folder else [demo.trade]), when_ready=when_ready)
        with suppress(KeyboardInterrupt):
            server_for(app).run([listener])


def token(
    party: str,
    role: str | None = None,
    parties: Place | None = None,
    *,
    revoke: bool = False,
    store: Place | None = None,
) -> str:
    """Make a token for a party of the live service, and return it. With `revoke`, end all of the party's tokens.

    The file is the store's `parties.csv` unless it is given. A running service follows it.
    """
    file = _parties_file(parties, store)
    if revoke:
        if not file.is_file() or not revoke_tokens(file, party):
            raise BadArgument(f"{file} has no party '{party}'.")
        return ""
    if role not in ROLES:
        raise BadArgument("A new token needs a role: nemo or tso.")
    if not party.isprintable() or party != party.strip() or not party:
        raise BadArgument("A party's name must not be empty, begin or end with a space, or hold a control character.")
    if not parties:
        as_store(store).create()
    try:
        return issue_token(file, Party(party, role))
    except ValueError as error:
        raise BadArgument(str(error)) from None


def _parties_file(parties: Place | None, store: Place | None) -> Path:
    return Path(os.fspath(parties)) if parties else as_store(store).root / "parties.csv"
