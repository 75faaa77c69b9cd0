"""Prices, net positions and scheduled exchanges as IEC 62325-451-3 publication documents, version 7.3.

There is one document for each zone or direction of a border, as on the Transparency Platform. Nothing but numbers,
times and codes that fit `_CODE` goes into them.
"""

import hashlib
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import groupby

import polars as pl

from market.calendar import period_start
from market.eic import CODES, is_eic
from market.rounding import by_zone
from market.session import DAY_AHEAD, INTRADAY_AUCTIONS, Session

SENDER_VARIABLE = "COUPLING_SENDER_EIC"
NAMESPACE = "urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3"
REGION = "REGION_CODE-----"  # the other end of a net position, as the Transparency Platform writes it
_CODE = re.compile(r"[A-Z0-9-]{16}")
_PRICE = "<currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
_QUANTITY = "<quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name>"
_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
_KINDS = {
    "A44": ("A62", _PRICE, "price.amount"),
    "A25": ("B09", _QUANTITY, "quantity"),
    "A09": ("A06", _QUANTITY, "quantity"),
}
Points = Sequence[tuple[int, float]]


def code_of(name: str, given: str | None = None) -> str:
    """A zone without a valid EIC gets its usual one, or else a placeholder that is made of its name."""
    code = given if given and is_eic(given) else CODES.get(name, name)
    return (
        code
        if _CODE.fullmatch(code)
        else f"00Y{re.sub('[^A-Z0-9]', '-', name.upper())[-9:]:-<9}{_digest(name)[:4].upper()}"
    )


def documents(
    session: Session, tables: Mapping[str, pl.DataFrame], revision: int, created: datetime
) -> Iterator[tuple[str, tuple[str, ...], str]]:
    """The type, the zones and the text of each. Values are rounded to the zone's ticks."""
    zones, writer = session["zones"], _Writer(session, revision, created)
    codes = {zone: code_of(zone, eic) for zone, eic in zones.select("zone", "eic").rows()}
    widths = dict(zones.select("zone", pl.col("mtu_minutes") // session.header.mtu_minutes).iter_rows())

    def series(name: str, keys: list[str], value: str | pl.Expr) -> Iterator[tuple[tuple[str, ...], int, Points]]:
        rows = tables[name].with_columns(value=value).sort(*keys, "period") if name in tables else pl.DataFrame()
        for names, own in rows.group_by(keys, maintain_order=True) if rows.height else ():
            width = min(widths[zone] for zone in names)
            yield names, width, own.select("period", "value").rows()[::width]

    for (zone,), width, points in series("prices", ["zone"], "price_rounded"):
        yield "A44", (zone,), writer.document("A44", width, [(codes[zone], codes[zone], points)])
    for (zone,), width, points in series("net_positions", ["zone"], "net_position_rounded"):
        runs = [
            (exports, [(p, abs(mw)) for p, mw in run]) for exports, run in groupby(points, lambda point: point[1] >= 0)
        ]
        parts = [(codes[zone], REGION, run) if exports else (REGION, codes[zone], run) for exports, run in runs]
        yield "A25", (zone,), writer.document("A25", width, parts)
    flow = by_zone(pl.col("flow"), pl.col("from_zone"), zones, "volume_tick")
    for (start, end), width, points in series("zone_exchanges", ["from_zone", "to_zone"], flow):
        yield "A09", (start, end), writer.document("A09", width, [(codes[start], codes[end], points)])


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


class _Writer:
    def __init__(self, session: Session, revision: int, created: datetime) -> None:
        self._header, self._revision, self._created = session.header, revision, created

    def document(self, kind: str, width: int, series: Sequence[tuple[str, str, Points]]) -> str:
        """Each series runs from one domain to another, with a point for every `width` base periods."""
        header, subject = self._header, sorted(series[0][:2]) if kind == "A25" else series[0][:2]
        name = f"{'DEMO-' * header.demo}{header.session}-{header.delivery_day:%Y%m%d}"
        name += f"-{_digest(repr((kind, subject)))[:12]}"
        lines = [
            '<?xml version="1.0" encoding="UTF-8"?>',
            *(["<!-- Demo data, invented. -->"] if header.demo else []),
            f'<Publication_MarketDocument xmlns="{NAMESPACE}">',
            f"<mRID>{name}</mRID><revisionNumber>{min(self._revision, 999)}</revisionNumber><type>{kind}</type>",
            _coded("sender_MarketParticipant.mRID", code_of("SENDER", os.environ.get(SENDER_VARIABLE))),
            "<sender_MarketParticipant.marketRole.type>A11</sender_MarketParticipant.marketRole.type>",
            f"<createdDateTime>{self._created:%Y-%m-%dT%H:%M:%SZ}</createdDateTime>",
            self._interval("period.timeInterval", series[0][2][0][0], series[-1][2][-1][0] + width),
            *(line for number, each in enumerate(series, 1) for line in self._series(kind, width, number, *each)),
            "</Publication_MarketDocument>",
        ]
        return "\n".join(lines) + "\n"

    def _series(self, kind: str, width: int, number: int, start: str, end: str, points: Points) -> Iterator[str]:
        (business, units, tag), contract = _KINDS[kind], "A01" if self._header.session == DAY_AHEAD else "A07"
        yield f"<TimeSeries><mRID>{number}</mRID><businessType>{business}</businessType>"
        yield _coded("in_Domain.mRID", end) + _coded("out_Domain.mRID", start)
        yield f"<contract_MarketAgreement.type>{contract}</contract_MarketAgreement.type>"
        yield units
        if self._header.session in INTRADAY_AUCTIONS:
            yield f"<{_SEQUENCE}>{INTRADAY_AUCTIONS.index(self._header.session) + 1}</{_SEQUENCE}>"
        yield "<curveType>A01</curveType>"
        yield f"<Period>{self._interval('timeInterval', points[0][0], points[-1][0] + width)}"
        yield f"<resolution>PT{width * self._header.mtu_minutes}M</resolution>"
        for position, (_, value) in enumerate(points, 1):
            digits = f"{value:.6f}".rstrip("0").rstrip(".")
            yield f"<Point><position>{position}</position><{tag}>{digits}</{tag}></Point>"
        yield "</Period></TimeSeries>"

    def _interval(self, tag: str, first: int, after: int) -> str:
        start, end = (
            period_start(self._header.delivery_day, period, self._header.mtu_minutes) for period in (first, after)
        )
        return f"<{tag}><start>{start:%Y-%m-%dT%H:%MZ}</start><end>{end:%Y-%m-%dT%H:%MZ}</end></{tag}>"


def _coded(tag: str, code: str) -> str:
    return f'<{tag} codingScheme="A01">{code}</{tag}>'
