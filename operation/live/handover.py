"""Open a day for live trading, on what the store's auctions have left."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

from formats.inbox import session_files
from formats.parsing.tables import find_table
from market.session import AUCTIONS, CONTINUOUS, DAY_AHEAD, Header, Session
from market.tables.events import AUCTION_FLOWS, AUCTION_POSITIONS
from market.transforms.handover import with_auctions
from operation import carry_over
from operation.intake import Intake
from operation.options import Options
from operation.sources import Inbox
from sql.store import Ref, Store

_COPIES = (AUCTION_FLOWS.name, AUCTION_POSITIONS.name)


@dataclass(frozen=True)
class Handover:
    store: Store
    inbox: Path
    day: date
    folder: Path

    def files(self, journal: Path) -> dict[str, tuple[int, int]]:
        """The size and time of each file that others write."""
        own = {journal, *(self.folder / table / f"{name}.csv" for table in _COPIES for name in AUCTIONS)}
        found = {
            name: path.stat()
            for name, path in session_files(self.inbox, self.day, CONTINUOUS).items()
            if path not in own
        }
        return {name: (about.st_size, about.st_mtime_ns) for name, about in found.items()}

    def results(self, header: Header) -> dict[str, Ref]:
        return {ref.session: ref for ref in carry_over.published_results(self.store, header, AUCTIONS)}

    def expected(self) -> tuple[str, ...]:
        """The auctions that have input."""
        return tuple(name for name in Inbox(self.inbox).sessions(self.day) if name in AUCTIONS)

    def session(self) -> tuple[Session, dict[str, Ref]]:
        """As a live run of the pipeline would read it now, and the auctions' results that are in it."""
        intake = Intake(self.store, Inbox(self.inbox), Options(fallback=True))
        draft = intake.source.draft(self.day, CONTINUOUS)
        results = self.results(draft.header)
        before = carry_over.load(self.store, list(results.values()))
        return carry_over.after_auctions(intake.trading_after(draft, before), before), results

    def with_result(self, session: Session, result: Ref) -> Session:
        return carry_over.after_auctions(session, carry_over.load(self.store, [result]))

    def leave_copies(self, session: Session, results: dict[str, Ref]) -> None:
        """Of the auctions' flows, in the session's folder, so that `coupling match` needs no store.

        A table that the folder has as one file is left alone.
        """
        if DAY_AHEAD in results:
            allocated = carry_over.all_allocated(list(carry_over.load(self.store, [results[DAY_AHEAD]]).values()))
            session = with_auctions(session, {DAY_AHEAD: allocated} if allocated else {})
        for table in (name for name in _COPIES if all(path.is_dir() for path in find_table(self.folder, name))):
            for name in results:
                (self.folder / table).mkdir(exist_ok=True)
                temporary = self.folder / table / ".writing"
                temporary.write_text(session[table].filter(auction=name).drop("row").write_csv(), encoding="utf-8")
                temporary.rename(temporary.with_name(f"{name}.csv"))
