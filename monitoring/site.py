"""The store's reports as one site that needs no network.

reports/index.html, alerts.html     made anew each time
reports/days/DAY.html               written by each run, and linked here to the days before and after
reports/ranges/NAME.html            one for each month, and any that were asked for
reports/YYYY-MM/                    a month's monitoring reports
"""

import html
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import date
from pathlib import Path
from urllib.parse import quote

import polars as pl

from formats.report_folder import replace_file
from market.calendar import days
from market.faults import BadInput, Fault
from market.session import DAY_AHEAD
from operation.reporting import day_report_path, site_of, write_day_report, write_page
from operation.upkeep.status import STATES, session_states
from reports.pages import Page
from reports.site.index import alerts_page, index_page
from reports.site.ranges import range_report
from sql.alerts import IS_OPEN, Alerts
from sql.batches import Days, read_whole, stored_days
from sql.bundles import StoreError, read_json_if_sound, write_json
from sql.store import Store

_STEPS, _HEAD_BYTES = re.compile(rb'<span id="steps">.*?</span>'), 8000


def refresh_site(store: Store) -> Path:
    """Bring the index, the months and the links between days up to date. Returns the index."""
    site = site_of(store)
    with store.lock("site"):
        with_pages = sorted(date.fromisoformat(path.stem) for path in site.glob("days/????-??-??.html"))
        _write_months(store, set(with_pages))
        for place, day in enumerate(with_pages):
            _link(site, day, with_pages[max(place - 1, 0) : place + 2])
        states, alerts = session_states(store), Alerts(store).table()
        write_page(site, "alerts", alerts_page(alerts, IS_OPEN), site)
        worst: dict[date, str] = {}
        for day, state in states["delivery_day", "state"].rows():
            worst[day] = min(worst.get(day, STATES[-1]), state.split(", ")[0], key=STATES.index)
        pages = {
            path.relative_to(site).as_posix() for kind in ("days", "ranges") for path in site.glob(f"{kind}/*.html")
        }
        links = {
            "Monitoring": _titles(site, site.glob("????-??/*.html"), dated=True),
            "Scenarios": _titles(
                site, (path for depth in ("*", "*/*") for path in site.glob(f"{depth}/scenario.html"))
            ),
            "Ranges of days": _titles(site, site.glob("ranges/*_*.html")),
        }
        return write_page(site, "index", index_page(states, worst, pages, links, alerts.filter(IS_OPEN).height), site)


def write_missing_days(store: Store, tell: Callable[[str], None]) -> None:
    """Pages that are absent, older than their day's last publication, or not yet part of the site."""
    for day, sessions in stored_days(store).items():
        page = day_report_path(store, day)
        published = max((home / "current.json").stat().st_mtime for home, _ in sessions)
        if not page.exists() or page.stat().st_mtime < published or not _STEPS.search(_head(page)):
            try:
                tell(f"Wrote {write_day_report(store, day, page.parent)}")
            except StoreError as error:
                tell(f"{day} has no page: {error}")


def write_range(store: Store, first: date, last: date, folder: Path | None = None) -> Path:
    """Into the site, or else as one file in `folder`."""
    site, title = site_of(store), f"Prices, {first} to {last}"
    stored = stored_days(store, days(first, last))
    linked = [] if folder else [day for day in stored if day_report_path(store, day).exists()]
    if (page := _range_page(title, stored, linked if len(stored) <= 62 else [])) is None:
        raise BadInput([Fault(str(store.root), f"it holds no {DAY_AHEAD} from {first} to {last}")])
    return write_page(folder, "prices", page) if folder else write_page(site / "ranges", f"{first}_{last}", page, site)


def _range_page(title: str, stored: Days, linked: Iterable[date]) -> Page | None:
    """Of the real days, if there are any. Zones in which nothing is traded are left out."""
    auctions = {day: [each for each in sessions if each[0].name == DAY_AHEAD] for day, sessions in stored.items()}
    words = {"zone", "period", "price", "sold", "bought", "from_zone", "to_zone", "day_start", "mtu_minutes"}
    tables = read_whole(auctions, ("summary", "prices", "net_positions", "zone_exchanges"), words)
    if (summary := tables["summary"]).is_empty():
        return None
    demo, minutes = bool(summary["demo"].all()), pl.col("mtu_minutes")
    traded = tables["net_positions"].filter(pl.col("sold") + pl.col("bought") > 0)["zone"].unique()
    prices = tables["prices"].join(summary.filter(demo=demo), on="delivery_day")
    prices = prices.filter(pl.col("zone").is_in(traded.implode()) | traded.is_empty()).select(
        "delivery_day",
        "zone",
        "price",
        start=pl.col("day_start") + pl.duration(minutes=(pl.col("period") - 1) * minutes),
        hours=minutes / 60,
    )
    return range_report(
        title, prices, tables["zone_exchanges"], demo, {f"{day:%d %b}": f"../days/{day}.html" for day in linked}
    )


def _write_months(store: Store, with_pages: set[date]) -> None:
    """A month's page is written again when one of its auctions or its days' pages has changed."""
    site, months = site_of(store), defaultdict[str, Days](dict)
    record = site / "ranges" / ".made-from.json"
    for day, sessions in stored_days(store).items():
        months[f"{day:%Y-%m}"][day] = sessions
    before = read_json_if_sound(record)
    now = {
        name: [
            [each["result"], day in with_pages]
            for day, own in stored.items()
            for home, each in own
            if home.name == DAY_AHEAD
        ]
        for name, stored in months.items()
    }
    for name in before.keys() | now.keys():
        path, stored = site / "ranges" / f"{name}.html", months[name]
        if before.get(name) != now.get(name) or not path.exists():
            title = f"Prices, {date.fromisoformat(f'{name}-01'):%B %Y}"
            if page := _range_page(title, stored, sorted(with_pages.intersection(stored))):
                write_page(path.parent, name, page, site)
            else:
                path.unlink(missing_ok=True)
    if before != now:
        write_json(record, now)
        for path in site.glob("ranges/*_*.html"):  # those that were asked for may be out of date too
            first, last = map(date.fromisoformat, path.stem.split("_"))
            if any(
                f"{first:%Y-%m}" <= name <= f"{last:%Y-%m}" and before.get(name) != now.get(name) for name in months
            ):
                path.unlink()
                with suppress(BadInput):
                    write_range(store, first, last)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _link(site: Path, day: date, around: list[date]) -> None:
    steps = {f"../ranges/{day:%Y-%m}.html": f"{day:%B %Y}"} if (site / f"ranges/{day:%Y-%m}.html").exists() else {}
    steps |= {f"{other}.html": f"{'Previous' if other < day else 'Next'}: {other}" for other in around if other != day}
    steps |= {
        f"../comparisons/{path.name}": "Against the published prices"
        for path in [site / f"comparisons/{day}-{DAY_AHEAD}.html"]
        if path.exists()
    }
    wanted = " ".join(f'<a href="{address}">{text}</a>' for address, text in steps.items())
    path, span = site / "days" / f"{day}.html", f'<span id="steps">{wanted}</span>'.encode()
    with suppress(FileNotFoundError):
        if (found := _STEPS.search(_head(path))) and found[0] != span:
            replace_file(path, path.read_bytes().replace(found[0], span, 1))


def _titles(site: Path, paths: Iterable[Path], dated: bool = False) -> dict[str, str]:
    links = {}
    for path in sorted(paths, key=lambda path: (path.parent.name, path.stem == "monitoring"), reverse=dated):
        found = re.search(rb"<title>(.*?)</title>", _head(path), re.DOTALL)
        title = html.unescape(found[1].decode(errors="replace")) if found else path.stem
        links[f"{title}, {path.parent.name}" if dated or title in links else title] = quote(
            path.relative_to(site).as_posix()
        )
    return links
