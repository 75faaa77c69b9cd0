"""Energy and balancing capacity as one auction.

A market is one zone's product in one direction. In the co-optimised session each market is a further zone, and its
offers are that zone's sell orders, so every rule on orders and prices holds for them as it does for energy. Only the
TSOs' demand and the ways between markets are new. They stay in the balancing tables, which here name their markets.
"""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from market.session import Session
from market.tables.balancing import AFRR, BALANCING_BOOKS, BALANCING_TABLES, BORDER_KEY, DOWN, MARKET_KEY, MFRR, UP
from market.tables.results import RESULT_TABLES, Result

Tables = Mapping[str, pl.DataFrame]
_USUAL_PRIORITY = 1 + 2 * (pl.col("product") == MFRR).cast(pl.Int64) + (pl.col("direction") == DOWN).cast(pl.Int64)
_SURPLUS = {"consumer_surplus": "tso_surplus", "producer_surplus": "provider_surplus"}


def market_name(zone: str = "zone", product: pl.Expr | str = "product") -> pl.Expr:
    return pl.format("{} {} {}", zone, product, "direction")


def is_co_optimised(session: Session) -> bool:
    return "market" in session["balancing_markets"].columns


def linked_steps(session: Session, steps: pl.DataFrame) -> pl.DataFrame:
    """Those of some steps of complex orders that count in a `link`, each with its `limit` and `weight`."""
    links = session["complex_links"].drop("row").join(steps, on="order_id", maintain_order="left_right")
    return links.filter((pl.col("step_period") == pl.col("period")).fill_null(True))


def linked_complex_orders(session: Session) -> list[str]:
    return session["complex_links" if is_co_optimised(session) else "order_links"]["order_id"].to_list()


def markets_of(session: Session) -> pl.DataFrame:
    """Every market that the input mentions, with its name in `market`. Its `stand_in` is aFRR's, or else itself."""
    chosen, borders = session["balancing_markets"], session["balancing_borders"]
    named = [session[table.name].select(MARKET_KEY) for table in BALANCING_BOOKS] + [chosen.select(MARKET_KEY)]
    named += [borders.select(pl.col(end).alias("zone"), "product", "direction") for end in ("from_zone", "to_zone")]
    named.append(chosen.filter("substitution").select(MARKET_KEY).with_columns(product=pl.lit(AFRR)))
    rows = pl.concat(named).unique().join(chosen.drop("row"), on=MARKET_KEY, how="left")
    rows = rows.with_columns(
        pl.col("priority").fill_null(_USUAL_PRIORITY), pl.col("substitution").fill_null(False), market=market_name()
    )
    stand_in = pl.when("substitution").then(market_name(product=pl.lit(AFRR))).otherwise("market")
    return rows.with_columns(stand_in=stand_in).sort("market")


def zone_sets(session: Session) -> pl.DataFrame:
    """Every `zone_set` with each `zone` in it. A zone is also a set of its own."""
    alone = session["zones"].select(zone_set="zone", zone="zone")
    return pl.concat([session["balancing_sets"].select("zone_set", "zone"), alone])


def routed(session: Session) -> pl.DataFrame:
    """The borders, each with the `line` or `region` that carries it. `choices` counts the lines that could."""
    ends = pl.concat_list("from_zone", "to_zone").list.sort().alias("ends")
    rated = session["lines"].filter(pl.col("kind") != "flow_based")
    between = rated.group_by(ends).agg(only=pl.first("line"), choices=pl.len())
    regions = dict(session["zones"].drop_nulls(["zone", "region"]).select("zone", "region").iter_rows())
    here, there = (
        pl.col(end).replace_strict(regions, default=None, return_dtype=pl.String) for end in ("from_zone", "to_zone")
    )
    rows = session["balancing_borders"].with_columns(
        ends, region=pl.when(pl.col("line").is_null(), here == there).then(here)
    )
    rows = rows.join(between, on="ends", how="left", maintain_order="left").with_columns(pl.col("choices").fill_null(0))
    only = pl.when(pl.col("region").is_null(), pl.col("choices") == 1).then("only")
    return rows.with_columns(line=pl.coalesce("line", only)).drop("ends", "only")


class CoOptimised:
    """`session` is the co-optimised one. One without balancing input, or co-optimised already, stays as it is."""

    def __init__(self, given: Session) -> None:
        self._given = given
        self.applies = not is_co_optimised(given) and any(given[table.name].height for table in BALANCING_TABLES)
        self._markets = markets_of(given) if self.applies else pl.DataFrame()
        self.session = self._joined() if self.applies else given

    def outward(self, tables: Tables) -> dict[str, pl.DataFrame]:
        """Tables of the co-optimised session, with the markets' rows moved to the balancing tables."""
        if not self.applies:
            return dict(tables)
        energy, moved, count = dict(tables), {}, self._given["curves"].height
        own = {
            "prices": pl.col("zone").is_in(self._markets["market"].implode()),
            "curve_results": pl.col("row") > count,
            "block_results": pl.col("block_id").is_in(self._given["balancing_blocks"]["block_id"].implode()),
        }
        for name, theirs in (own | dict.fromkeys(("net_positions", "zone_surplus"), own["prices"])).items():
            if name in tables:
                energy[name], moved[name] = tables[name].filter(~theirs), tables[name].filter(theirs)
        new = {
            "balancing_prices": self._by_zone(moved["prices"]),
            "balancing_order_results": moved["curve_results"].with_columns(pl.col("row") - count),
            "balancing_block_results": moved["block_results"],
        }
        if "zone_surplus" in moved:
            new["balancing_surplus"] = self._by_zone(moved["zone_surplus"].rename(_SURPLUS))
        return energy | {n: RESULT_TABLES[n].conform(rows).sort(RESULT_TABLES[n].key) for n, rows in new.items()}

    def inward(self, result: Result) -> Result:
        """The reverse. What the result lacks stays lacking."""
        if not self.applies:
            return result
        tables, count, zone = dict(result.tables), self._given["curves"].height, market_name().alias("zone")
        procured = {"net_position": "procured", "sold": "procured", "bought": pl.lit(0.0)}
        surplus = {**_SURPLUS, "outside_trade": pl.lit(0.0)}
        for name, source, changes in (
            ("prices", "balancing_prices", {"zone": zone}),
            ("net_positions", "balancing_volumes", {"zone": zone, **procured}),
            ("curve_results", "balancing_order_results", {"row": pl.col("row") + count}),
            ("block_results", "balancing_block_results", {}),
            ("zone_surplus", "balancing_surplus", {"zone": zone, **surplus}),
        ):
            if source in tables and (name in tables or name != "zone_surplus"):
                empty = pl.DataFrame(schema=RESULT_TABLES[name].schema)
                rows = pl.concat([tables.get(name, empty), tables[source].with_columns(**changes)], how="diagonal")
                tables[name] = rows.select(tables.get(name, empty).columns)
        return replace(result, tables=tables)

    def _by_zone(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows.rename({"zone": "market"}).join(self._markets, on="market")

    def _joined(self) -> Session:
        given, markets = self._given, self._markets
        terms = given["zones"].select("zone", "mtu_minutes", "max_price", "^(price|volume)_(tick|rounding)$")
        zones = markets.join(terms, on="zone").with_columns(zone="market", min_price=0.0, share_curtailment=False)
        offer = {"zone": market_name(), "side": pl.lit("sell")}
        curves = _extended(given["curves"], given["balancing_orders"].with_columns(**offer, pun=False))
        links = given["order_links"].filter(pl.col("order_id").is_in(curves["order_id"].drop_nulls().implode()))
        links = links.with_columns(linked=pl.col("order_id").rank("dense").cast(pl.Int64)).sort("link", "linked")
        number = pl.col("order_id").replace_strict(
            dict(links.select("order_id", "linked").iter_rows()), default=0, return_dtype=pl.Int64
        )
        demand = given.by_base_period("balancing_demand").join(terms.select("zone", "max_price"), on="zone")
        return given.with_tables(
            zones=_extended(given["zones"], zones),
            curves=curves.with_columns(linked=number.fill_null(0)),
            blocks=_extended(given["blocks"], given["balancing_blocks"].with_columns(**offer)),
            balancing_orders=given["balancing_orders"].clear(),
            balancing_blocks=given["balancing_blocks"].clear(),
            order_links=links.select("link", "linked", "limit", "weight"),
            complex_links=given["order_links"]
            .join(given["complex_orders"], on="order_id", how="semi")
            .sort("link", "order_id"),
            balancing_markets=markets,
            balancing_demand=demand.with_columns(pl.col("price").fill_null(pl.col("max_price")), market=market_name()),
            balancing_borders=_corridors(given),
            balancing_limits=_limits(given, markets),
        )


def _extended(rows: pl.DataFrame, more: pl.DataFrame) -> pl.DataFrame:
    both = pl.concat([rows, more], how="diagonal_relaxed").select(rows.columns).cast(rows.schema)
    return both.with_columns(row=pl.int_range(1, pl.len() + 1, dtype=pl.Int64))


def _corridors(session: Session) -> pl.DataFrame:
    """Activated energy flows from `start` to `end`. Two borders have one `corridor` if their allocation is common."""
    up = pl.col("direction") == UP
    rows = routed(session).sort("from_zone", "to_zone", "product", "direction")
    rows = rows.with_columns(
        pl.col("priority").fill_null(_USUAL_PRIORITY),
        provider=market_name("from_zone"),
        receiver=market_name("to_zone"),
        start=pl.when(up).then("from_zone").otherwise("to_zone"),
        end=pl.when(up).then("to_zone").otherwise("from_zone"),
    )
    way = "start", "end", "product", "line"
    rows = rows.with_columns(common=pl.col("common").sum().over(way) == 2, place=pl.int_range(pl.len()))
    first = pl.when("common").then(pl.col("place").min().over(way)).otherwise("place")
    starts = dict(session["lines"].select("line", "from_zone").iter_rows())
    return rows.with_columns(
        corridor=first.rank("dense").cast(pl.Int64) - 1,
        forward=pl.col("line").replace_strict(starts, default=None, return_dtype=pl.String) == pl.col("start"),
    )


def corridors_of(session: Session, result: Tables) -> pl.DataFrame:
    """By period, what is `allocated` from `start` to `end` on each `line` or `region`. A common one counts once."""
    borders = session["balancing_borders"] if is_co_optimised(session) else _corridors(session)
    rows = result["balancing_exchanges"].join(borders, on=BORDER_KEY)
    return rows.group_by("corridor", "period", "start", "end", "line", "region").agg(pl.max("allocated"))


def _limits(session: Session, markets: pl.DataFrame) -> pl.DataFrame:
    """One row for each `limit`, which is of one base period, and each of its markets."""
    rows = session.by_base_period("balancing_limits").sort(pl.exclude("row")).with_row_index("limit")
    rows = rows.join(zone_sets(session), on="zone_set").join(
        markets.select("zone", "direction", "market", of="product"), on=["zone", "direction"]
    )
    rows = rows.filter((pl.col("product") == pl.col("of")).fill_null(True))
    return rows.with_columns(limit=pl.col("limit").rank("dense").cast(pl.Int64) - 1).sort("limit", "market")
