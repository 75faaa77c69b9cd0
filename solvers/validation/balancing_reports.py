"""What a result says of its balancing capacity agrees with its exchanges and prices."""

import polars as pl

from market.tables.balancing import BORDER_KEY, MARKET_KEY
from market.transforms.co_optimisation import corridors_of, market_name
from market.transforms.rival_blocks import passed_over, rival_blocks
from solvers.validation.ledger import Ledger

_MARKET = (*MARKET_KEY, "period")
_CARRIED = pl.col("exchanged") + pl.col("shared")


def check_balancing_reports(ledger: Ledger) -> None:
    tables, borders = ledger.result.tables, ledger.session["balancing_borders"]
    if "balancing_surplus" in tables:
        parts = pl.sum_horizontal("tso_surplus", "provider_surplus", "congestion_income")
        wrong = tables["balancing_surplus"].filter((parts - pl.col("surplus")).abs() > 1)
        ledger.check_rows("a market's surplus is not the sum of its parts", wrong, *MARKET_KEY)
    if (rivals := rival_blocks(ledger.session)).height:
        ratios = dict(tables["block_results"].select("block_id", "ratio").rows())
        met = tables["balancing_volumes"].select(market_name(), "period", "satisfied").rows()
        wronged = passed_over(rivals, ratios, {row[:2]: row[2] for row in met}, ledger.volume_tolerance)
        rule = "an exclusive group serves a later product while this block's is short"
        ledger.check_rows(rule, pl.DataFrame({"block_id": wronged}), "block_id")
    if "reserved_areas" in tables and borders.height:
        _check_areas(ledger)
    if borders.height:
        crossing = tables["balancing_exchanges"].join(borders, on=BORDER_KEY)
        _check_reliance(ledger, crossing)
        if "balancing_cnec_results" in tables:
            _check_elements(ledger, crossing.filter(_CARRIED > 0).drop_nulls("region"))


def _check_areas(ledger: Ledger) -> None:
    rows, ends = ledger.result["reserved_areas"], {"from_area": "start", "to_area": "end"}
    if rows.is_empty():  # as in a result that was stored without this table
        return
    for area, end in ends.items():
        rows = rows.join(ledger.session.areas().rename({"area": area, "zone": end}), on=area, how="left")
    key = "start", "end", "period"
    allocated = corridors_of(ledger.session, ledger.result.tables).select(*key, reserved=-pl.col("allocated"))
    misses = pl.concat([rows.select(*key, "reserved"), allocated]).group_by(key).sum().sort(key)
    wrong = misses.filter(pl.col("reserved").abs() > ledger.volume_tolerance)
    ledger.check_rows("the areas' reserved flows do not sum to their zones'", wrong, *key)


def _check_reliance(ledger: Ledger, crossing: pl.DataFrame) -> None:
    both = _CARRIED * ((pl.col("exchanged") > 0) & (pl.col("shared") > 0))
    common = pl.min_horizontal(_CARRIED, _CARRIED.sum().over("corridor", "period") - _CARRIED)
    actual = (
        crossing.with_columns(both=both, common=common, zone="to_zone").group_by(_MARKET).agg(pl.sum("both", "common"))
    )
    rows = ledger.result["balancing_volumes"].join(actual, on=_MARKET, how="left").fill_null(0)
    misses = (
        (pl.col("by_exchange_and_sharing") - pl.col("both")).abs(),
        (pl.col("by_common_allocation") - pl.col("common")).abs(),
    )
    wrong = rows.filter(pl.max_horizontal(misses) > ledger.volume_tolerance)
    ledger.check_rows("demand on joint allocations misreported", wrong, *_MARKET)


def _check_elements(ledger: Ledger, crossing: pl.DataFrame) -> None:
    elements, key = ledger.session.by_base_period("flow_based"), ("region", "cnec", "product", "direction", "period")
    said = ledger.result["balancing_cnec_results"]
    loads = [said.select(*key, miss=-pl.col("allocated"))]
    for (start, end), own in crossing.group_by("start", "end"):
        ahead, behind = (pl.col(name) if name in elements else pl.lit(0.0) for name in (f"ptdf_{start}", f"ptdf_{end}"))
        factors = elements.select("region", "cnec", "period", factor=(ahead - behind).clip(0))
        loads.append(own.join(factors, on=["region", "period"]).select(*key, miss=pl.col("factor") * _CARRIED))
    wrong = pl.concat(loads).group_by(key).sum().filter(pl.col("miss").abs() > ledger.volume_tolerance)
    ledger.check_rows("a product's part of a margin misreported", wrong.sort(key), *key)
