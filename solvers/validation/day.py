"""The day as a whole: each session starts from all that the sessions before it have allocated.

Each session's own check shows that it kept within the capacity offered, counting what its input calls allocated.
This one shows that those inputs are true, and so that together they never took more than was offered. It follows the
flow on each rated line and the flow-based position of each zone, by quarter-hour.
"""

from collections.abc import Mapping

import polars as pl

from market.incidents import FULL_DECOUPLING
from market.session import CONTINUOUS, DAY_AHEAD, INTRADAY_AUCTIONS, Session
from market.terms import line_terms
from solvers.validation.continuous.findings import Findings
from solvers.validation.verdict import Verdict

Tables = Mapping[str, pl.DataFrame]
RULE = "a session starts from the flows of all those before it"
KEY = ["subject", "period"]
LINE, ZONE = pl.format("line {}", "line").alias("subject"), pl.format("zone {}", "zone").alias("subject")
MESHED = pl.col("kind") == "flow_based"


def check_day(sessions: Mapping[str, tuple[Session, Tables]], tolerance: float) -> Verdict:
    """`sessions` has the input and the result's tables of each session that the day has."""
    findings = Findings()
    taken = {name: _taken_by_auction(*both) for name, both in sessions.items() if name != CONTINUOUS}
    before: list[pl.DataFrame] = []
    for name in (name for name in (DAY_AHEAD, CONTINUOUS, *INTRADAY_AUCTIONS) if name in sessions):
        session, claimed = sessions[name][0], _claimed(sessions[name][0])
        known = pl.concat([claimed.clear(), *before])
        traded = (
            [_traded_before(*sessions[CONTINUOUS], name)]
            if name in INTRADAY_AUCTIONS and CONTINUOUS in sessions
            else []
        )
        # An auction that was decoupled since it could not know what was allocated has only to take nothing.
        decoupled = name in taken and any(each.kind == FULL_DECOUPLING for each in session.incidents)
        if not (decoupled and (taken[name]["flow"].abs() <= tolerance).all()):
            _compare(findings, name, session, claimed.join(known, on=KEY, how="semi"), [known, *traded], tolerance)
        before += [claimed.join(known, on=KEY, how="anti"), *([taken[name]] if name in taken else [])]
    for name in (name for name in INTRADAY_AUCTIONS if name in sessions and CONTINUOUS in sessions):
        session = sessions[CONTINUOUS][0]
        flows = session["auction_flows"].filter(auction=name).select(LINE, "period", "flow")
        positions = session["auction_positions"].filter(auction=name).select(ZONE, "period", flow="flow_based_position")
        handed = pl.concat([_claimed(session).with_columns(flow=0.0), _quarters(session, flows, positions)])
        _compare(findings, f"{CONTINUOUS} after {name}", session, handed.group_by(KEY).sum(), [taken[name]], tolerance)
    return findings.verdict()


def _claimed(session: Session) -> pl.DataFrame:
    lines = session.by_base_period("capacities").select(LINE, "period", flow="allocated")
    return _quarters(
        session, lines, session.by_base_period("pre_existing_exchanges").select(ZONE, "period", flow="position")
    )


def _taken_by_auction(session: Session, tables: Tables) -> pl.DataFrame:
    rated = (
        tables["flows"]
        .join(session["lines"].filter(~MESHED).select("line", "from_zone", "to_zone"), on="line")
        .join(line_terms(session), on=["line", "period"])
    )
    was, keep, keep_back = pl.col("allocated"), 1 - pl.col("loss"), 1 - pl.col("loss_backward")
    ahead, back = ((sign * (was + pl.col("flow"))).clip(0) - (sign * was).clip(0) for sign in (1, -1))
    parts = [
        tables["net_positions"].select("zone", "period", flow="net_position"),
        session.by_base_period("fixed_exchanges").select("zone", "period", flow=-pl.col("export")),
        rated.select(pl.col("from_zone").alias("zone"), "period", flow=keep_back * back - ahead),
        rated.select(pl.col("to_zone").alias("zone"), "period", flow=keep * ahead - back),
    ]
    inside = pl.concat(parts).join(session["zones"].drop_nulls("region"), on="zone", how="semi")
    return _quarters(session, rated.select(LINE, "period", "flow"), inside.select(ZONE, "period", "flow"))


def _traded_before(session: Session, tables: Tables, auction: str) -> pl.DataFrame:
    switchover = session["suspensions"].filter(auction=auction)["switchover"].item()
    moves = tables["allocations"].filter(pl.col("time") < switchover).drop("kind").join(session["lines"], on="line")
    ends = (("from_zone", 1), ("to_zone", -1))
    inside = (
        moves.filter(MESHED).with_columns(zone=end).select(ZONE, "period", pl.col("flow") * sign) for end, sign in ends
    )
    return _quarters(session, moves.select(LINE, "period", "flow"), *inside)


def _quarters(session: Session, *parts: pl.DataFrame) -> pl.DataFrame:
    width, period = session.header.mtu_minutes // 15, pl.col("period")
    sums = pl.concat(parts).group_by(KEY).sum()
    return sums.with_columns(period=pl.int_ranges((period - 1) * width, period * width)).explode("period").drop_nulls()


def _compare(
    findings: Findings, name: str, session: Session, claimed: pl.DataFrame, due: list[pl.DataFrame], tolerance: float
) -> None:
    """A line or a zone sees the mean over its own period."""
    zones = session["zones"].with_columns(width=pl.col("mtu_minutes") // 15)
    ends = pl.col("from_zone", "to_zone").replace_strict(zones["zone"], zones["width"], return_dtype=pl.Int64)
    widths = pl.concat([zones.select(ZONE, "width"), session["lines"].select(LINE, width=pl.max_horizontal(ends))])
    actual = pl.concat(due).group_by(KEY).agg(due=pl.sum("flow"))
    rows = claimed.join(actual, on=KEY, how="left").join(widths, on="subject")
    own = rows.group_by("subject", period=pl.col("period") // pl.col("width") + 1)
    off = own.agg(off=(pl.col("flow") - pl.col("due").fill_null(0)).mean()).filter(pl.col("off").abs() > tolerance)
    for subject, period, amount in off.sort(KEY).rows():
        findings.add(RULE, f"{name}, {subject}, period {period} is off by {amount:.3f} MW")
