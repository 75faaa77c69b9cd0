"""Walk through a continuous session's day, and hold its result to the rules at every step."""

from collections.abc import Mapping

import polars as pl

from market.session import Session
from market.settings import Settings, settings_for
from solvers.validation.continuous.findings import Findings
from solvers.validation.continuous.totals import check_form, check_totals
from solvers.validation.verdict import Verdict


def audit(session: Session, tables: Mapping[str, pl.DataFrame], settings: Settings | None = None) -> Verdict:
    from solvers.validation.continuous.operations import Day

    findings = Findings()
    if check_form(session, tables, findings):
        Day(session, tables, settings or settings_for(session.header), findings).walk_through()
        check_totals(session, tables, findings)
    return findings.verdict()
