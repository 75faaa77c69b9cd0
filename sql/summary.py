"""The tables that describe a publication: `summary`, `measures` and `incidents`."""

from dataclasses import asdict
from typing import Any

import polars as pl

from market.calendar import day_start, now
from market.incidents import DECOUPLINGS, INCIDENTS
from market.session import Session
from market.tables.results import MEASURES, SUMMARY, Summary
from market.tables.trading import TradingSummary


def publication_facts(session: Session, summary: Summary | TradingSummary, revision: int, live: bool) -> dict[str, Any]:
    header = session.header
    return {
        **summary.as_dict(),
        **header.as_dict(),
        "revision": revision,
        "published_at": now(),
        "day_start": day_start(header.delivery_day),
        "periods": header.periods,
        "live": live,
        "degraded": bool(session.incidents),
        "decoupled": any(incident.kind in DECOUPLINGS for incident in session.incidents),
    }


def revision_tables(session: Session, facts: dict[str, Any]) -> dict[str, pl.DataFrame]:
    measures = [("seconds", *item) for item in facts["timings_s"].items()]
    measures += [("count", *item) for item in facts["counts"].items()]
    incidents = [asdict(incident) | {"revision": facts["revision"]} for incident in session.incidents]
    return {
        SUMMARY.name: pl.DataFrame({name: [facts.get(name)] for name in SUMMARY.schema}, SUMMARY.schema),
        MEASURES.name: pl.DataFrame(measures, MEASURES.schema, orient="row"),
        INCIDENTS.name: pl.DataFrame(incidents, INCIDENTS.schema),
    }
