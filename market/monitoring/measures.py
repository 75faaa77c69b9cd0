"""Corrective measures (Article 12): dated limits on the use of a product, written as `[[measure]]` in the settings."""

from dataclasses import MISSING, dataclass, fields
from datetime import date, timedelta
from typing import Any

import polars as pl

from market.faults import BadInput, Fault
from market.monitoring.datasets import months_before
from market.monitoring.products import PRODUCTS
from market.session import SESSION_NAMES, Header
from market.settings import sections

LONGEST_MONTHS, LEAST_NOTICE = 8, timedelta(days=7)


@dataclass(frozen=True)
class Measure:
    """At most `max_orders` of a product in a session: in all, or in one `zone`, or from one `nemo`."""

    name: str
    reason: str
    announced: date
    first_day: date
    last_day: date
    product: str
    max_orders: int
    sessions: tuple[str, ...] = SESSION_NAMES
    zone: str | None = None
    nemo: str | None = None
    extended: bool = False


def measures() -> list[Measure]:
    found, faults = [], []
    for file, number, terms in sections("measure"):
        terms = {"from": None} | terms
        terms = {{"from": "first_day", "until": "last_day"}.get(key, key): value for key, value in terms.items()}
        if cause := _objection(terms):
            faults.append(
                Fault(file, f"measure {number}: {cause.replace('first_day', 'from').replace('last_day', 'until')}")
            )
        else:
            terms["sessions"] = tuple(terms.get("sessions", SESSION_NAMES))
            found.append(Measure(**terms))
    if faults:
        raise BadInput(faults)
    return found


def measures_for(header: Header) -> list[Measure]:
    return [m for m in measures() if m.first_day <= header.delivery_day <= m.last_day and header.session in m.sessions]


def register(as_of: date) -> pl.DataFrame:
    """The record of Article 20(4): every measure, past, current and announced."""
    rows = [
        vars(each)
        | {"sessions": ", ".join(each.sessions)}
        | {"status": "announced" if as_of < each.first_day else "in force" if as_of <= each.last_day else "ended"}
        for each in measures()
    ]
    days = dict.fromkeys(("announced", "first_day", "last_day"), pl.Date)
    texts = dict.fromkeys(("sessions", "zone", "nemo", "reason"), pl.String)
    return pl.DataFrame(
        rows, {"name": pl.String, "status": pl.String, **days, "product": pl.String, "max_orders": pl.Int64, **texts}
    )


def _objection(terms: dict[str, Any]) -> str | None:
    kinds = {
        "announced": date,
        "first_day": date,
        "last_day": date,
        "max_orders": int,
        "sessions": list,
        "extended": bool,
    }
    known = {field.name: field for field in fields(Measure)}
    for name in terms.keys() - known:
        return f"{name} is not one of {', '.join(known)}"
    for name, field in known.items():
        kind = kinds.get(name, str)
        if (name in terms or field.default is MISSING) and type(terms.get(name)) is not kind:
            return f"{name} must be given, as {({str: 'text', int: 'a whole number'}).get(kind, f'a {kind.__name__}')}"
    first, last = terms["first_day"], terms["last_day"]
    end = months_before(first, -LONGEST_MONTHS) + timedelta(first.day - 1)
    objections = {
        f"product must be one of {', '.join(PRODUCTS)}": terms["product"] not in PRODUCTS,
        f"sessions must be out of {', '.join(SESSION_NAMES)}": any(
            s not in SESSION_NAMES for s in terms.get("sessions", ())
        ),
        "max_orders must be at least 0": terms["max_orders"] < 0,
        "last_day is before first_day": last < first,
        "it must be announced seven days before it starts (Article 12(12))": first - terms["announced"] < LEAST_NOTICE,
        "it may last eight months, unless extended = true (Article 12(4), (5))": last >= end
        and not terms.get("extended"),
    }
    return next((cause for cause, applies in objections.items() if applies), None)


def share_out(usage: pl.DataFrame, limit: float, safeguard: float) -> pl.DataFrame:
    """Article 12(9): the excess over the limit, plus a safeguard as a share of it, is cut in proportion to `usage`."""
    total = float(usage["usage"].sum())
    cut = min(max(total - limit, 0) * (1 + safeguard), total)
    reduction = pl.col("usage") * (cut / total if total else 0.0)
    return usage.with_columns(reduction=reduction, allowed=pl.col("usage") - reduction)
