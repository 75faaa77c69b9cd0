"""The day as a whole: each session starts from all that the sessions before it have allocated.

Each session's own check shows that it kept within the capacity offered, counting what its input calls allocated.
This one shows that those inputs are true, and so that together they never took more than was offered.
"""

from collections.abc import Mapping

import polars as pl

from market.session import CONTINUOUS, DAY_AHEAD, INTRADAY_AUCTIONS, Session
from solvers.validation.continuous.findings import Findings
from solvers.validation.verdict import Verdict

Tables = Mapping[str, pl.DataFrame]
RULE = "a session starts from the flows of all those before it"


def check_day(sessions: Mapping[str, tuple[Session, Tables]], tolerance: float) -> Verdict:
    """`sessions` has the input and the result's tables of each session that the day has."""
    findings = Findings()
    taken = {name: _quarters(session, tables["flows"], "flow") for name, (session, tables) in sessions.items()}
    before: list[pl.DataFrame] = []
    for name in (DAY_AHEAD, CONTINUOUS, *INTRADAY_AUCTIONS):
        if name not in sessions:
            continue
        session = sessions[name][0]
        claimed = _quarters(session, session.by_base_period("capacities"), "allocated")
        traded = (
            [_continuous_before(*sessions[CONTINUOUS], name)]
            if name in INTRADAY_AUCTIONS and CONTINUOUS in sessions
            else []
        )
        known = pl.concat([claimed.clear(), *before])
        _compare(
            findings, name, session, claimed.join(known, on=["line", "period"], how="semi"), [known, *traded], tolerance
        )
        before.append(claimed.join(known, on=["line", "period"], how="anti"))
        if name != CONTINUOUS:
            before.append(taken[name])
    if CONTINUOUS in sessions:
        session = sessions[CONTINUOUS][0]
        for name in sessions.keys() & INTRADAY_AUCTIONS:
            handed = _quarters(session, session["auction_flows"].filter(auction=name), "flow")
            rated = _quarters(session, session.by_base_period("capacities"), "allocated").with_columns(flow=0.0)
            claimed = pl.concat([rated, handed]).group_by("line", "period").sum()
            _compare(findings, f"{CONTINUOUS} after {name}", session, claimed, [taken[name]], tolerance)
    return findings.verdict()


def _continuous_before(session: Session, tables: Tables, auction: str) -> pl.DataFrame:
    switchover = session["suspensions"].filter(auction=auction)["switchover"].item()
    return _quarters(session, tables["allocations"].filter(pl.col("time") < switchover), "flow")


def _quarters(session: Session, rows: pl.DataFrame, column: str) -> pl.DataFrame:
    width, period = session.header.mtu_minutes // 15, pl.col("period")
    sums = rows.group_by("line", "period").agg(flow=pl.sum(column))
    return sums.with_columns(period=pl.int_ranges((period - 1) * width, period * width)).explode("period").drop_nulls()


def _compare(
    findings: Findings, name: str, session: Session, claimed: pl.DataFrame, due: list[pl.DataFrame], tolerance: float
) -> None:
    """A line sees the mean over its own period."""
    widths = dict(session["zones"].select("zone", pl.col("mtu_minutes") // 15).iter_rows())
    ends = pl.col("from_zone", "to_zone").replace_strict(widths, return_dtype=pl.Int64)
    actual = pl.concat(due).group_by("line", "period").agg(due=pl.sum("flow"))
    rows = claimed.join(actual, on=["line", "period"], how="left").join(
        session["lines"].select("line", width=pl.max_horizontal(ends)), on="line"
    )
    own = rows.group_by("line", period=pl.col("period") // pl.col("width") + 1)
    off = own.agg(off=(pl.col("flow") - pl.col("due").fill_null(0)).mean()).filter(pl.col("off").abs() > tolerance)
    for line, period, amount in off.sort("line", "period").rows():
        findings.add(RULE, f"{name}, line {line}, period {period} is off by {amount:.3f} MW")
