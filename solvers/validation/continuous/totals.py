"""The post-coupling tables agree with the trades and allocations, and positions sum to the losses."""

from collections.abc import Mapping

import polars as pl

from market.session import Session
from market.tables.trading import TRADING_TABLES
from solvers.validation.continuous.findings import Findings

Tables = Mapping[str, pl.DataFrame]
TOLERANCE = 0.01


def check_form(session: Session, tables: Tables, findings: Findings) -> bool:
    """Whether the tables can be followed at all."""
    known = {"line": session["lines"]["line"].implode(), "zone": session["zones"]["zone"].implode()}
    for name in ("trades", "allocations", "event_log", "explicit_results"):
        columns = TRADING_TABLES[name].columns
        faults = [pl.col(column.name).is_null() for column in columns if not column.optional]
        faults += [~pl.col(c.name).is_in(known[kind]) for c in columns if (kind := c.name.split("_")[-1]) in known]
        if "period" in tables[name].columns:
            last = pl.col("period") + (pl.col("periods") - 1 if name == "trades" else 0)
            faults.append((pl.col("period") < 1) | (last < pl.col("period")) | (last > session.header.periods))
        for row in tables[name].select(pl.any_horizontal(faults)).to_series().arg_true():
            findings.add("rows are complete, and name the session's zones, lines and periods", f"{name}, row {row + 1}")
    return findings.verdict().valid


def check_totals(session: Session, tables: Tables, findings: Findings) -> None:
    def same(rule: str, keys: list[str], *parts: pl.DataFrame) -> None:
        """The `value` of the first part equals that of the others together."""
        signed = [
            part.select(*keys, pl.col("value").fill_null(float("nan")) * (-1 if n else 1))
            for n, part in enumerate(parts)
        ]
        off = pl.concat(signed).group_by(keys).sum().filter(~(pl.col("value").abs() <= TOLERANCE))
        for row in off.sort(keys).iter_rows(named=True):
            findings.add(rule, ", ".join(f"{key} {row[key]}" for key in keys))

    def valued(name: str, column: str | pl.Expr) -> pl.DataFrame:
        return tables[name].with_columns(value=column)

    standing, hours = tables["trades"].filter(pl.col("cancelled_by").is_null()), session.header.hours
    covered = pl.int_ranges("period", pl.col("period") + pl.col("periods"))
    trades = (
        standing.select("buy_zone", "sell_zone", "quantity", "quantity_sold", period=covered)
        .explode("period")
        .drop_nulls()
    )
    sold = trades.with_columns(zone="sell_zone", value="quantity_sold")
    bought = trades.with_columns(zone="buy_zone", value=-pl.col("quantity"))
    by_zone, by_line, positions = ["zone", "period"], ["line", "period"], valued("net_positions", "net_position")
    same("a net position is what was sold less what was bought", by_zone, positions, sold, bought)
    same("net positions sum to the losses", ["period"], positions, valued("capacity_use", "losses"))
    for name in ("area_positions", "hub_positions"):
        same(
            "the positions of a zone's areas and hubs sum to its own", by_zone, positions, valued(name, "net_position")
        )
    for kind, keys, own in (
        ("zone", ["zone"], positions),
        ("area", ["area"], valued("area_positions", "net_position")),
        ("hub", ["zone", "hub"], valued("hub_positions", "net_position")),
    ):
        exchanges = tables[f"{kind}_exchanges"]
        sent = exchanges.with_columns(**{key: f"from_{key}" for key in keys}, value="flow")
        received = exchanges.with_columns(**{key: f"to_{key}" for key in keys}, value=-pl.col("flow_received"))
        same(f"scheduled exchanges balance every {kind}", [*keys, "period"], own, sent, received)
    moves, explicit = valued("allocations", "flow"), pl.col("kind") == "explicit"
    for name, column, kinds in (
        ("flows", "flow", ~explicit),
        ("capacity_use", "implicit", ~explicit),
        ("capacity_use", "explicit", explicit),
    ):
        same("a line's flow is the sum of its allocations", by_line, valued(name, column), moves.filter(kinds))
    fills = (
        standing.select(order_id=f"{side}_order_id", value=amount)
        for side, amount in (("buy", "quantity"), ("sell", "quantity_sold"))
    )
    same("an order's traded volume is that of its trades", ["order_id"], valued("order_results", "traded"), *fills)
    public = standing.with_columns(zone="buy_zone", value=pl.col("quantity") * pl.col("periods") * hours)
    same("public volumes are those of the trades", [*by_zone, "periods"], valued("contract_prices", "bought"), public)
    shipped = (
        tables["shipping"].select("period", zone=f"{end}_zone", hub=f"{end}_hub", value=pl.col(amount) * sign / hours)
        for end, amount, sign in (("from", "sent", 1), ("to", "received", -1))
    )
    same("shipping balances every hub", ["zone", "hub", "period"], valued("hub_positions", "net_position"), *shipped)
