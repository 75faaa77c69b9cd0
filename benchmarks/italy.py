"""Ten Italian days against the published prices, flows and block decisions: the figures of docs/validation.md.

python -m benchmarks.italy
"""

from pathlib import Path

import polars as pl

from benchmarks.measuring import SHARED
from expectations.contracts import admit
from formats.session_folder import read_session
from market.session import Session
from market.tables.results import Result
from solvers.auction.clearing import clear

ERROR = (pl.col("ours") - pl.col("theirs")).abs()


def beside_published(folder: Path, ours: pl.DataFrame, table: str, column: str, *keys: str) -> pl.DataFrame:
    published = pl.read_csv(folder / f"published/{table}.csv").select(*keys, theirs=column)
    return ours.rename({column: "ours"}).join(published, on=keys).with_columns(day=pl.lit(folder.name))


def volume_between(session: Session, prices: pl.DataFrame) -> pl.DataFrame:
    """The MW of Italian curve orders priced strictly between our price and theirs, in zones that share ours."""
    area = prices.select("period", "ours", member="zone").join(prices, on=["period", "ours"])
    orders = area.join(session["curves"].select("period", "price", "quantity", member="zone"), on=["period", "member"])
    between = pl.col("price").is_between(
        pl.min_horizontal("ours", "theirs") + 0.005, pl.max_horizontal("ours", "theirs") - 0.005
    )
    sums = orders.group_by("zone", "period").agg(
        mw_between=pl.col("quantity").filter(between).sum(),
        order_at_theirs=((pl.col("price") - pl.col("theirs")).abs() < 0.005).any(),
    )
    return prices.join(sums, on=["zone", "period"])


def compare(folder: Path, session: Session, result: Result) -> tuple[pl.DataFrame, pl.DataFrame, pl.DataFrame]:
    prices = beside_published(
        folder, result["prices"].select("zone", "period", "price"), "prices", "price", "zone", "period"
    )
    flows = beside_published(
        folder, result["flows"].select("line", "period", "flow"), "flows", "flow", "line", "period"
    )
    blocks = beside_published(folder, result["block_results"], "blocks", "status", "block_id")
    differs = (pl.col("ours") == "accepted") != (pl.col("theirs") == "ACC")
    hours = session["blocks"].join(blocks.filter(differs), on="block_id")["period"].implode()
    return volume_between(session, prices).with_columns(other_block=pl.col("period").is_in(hours)), flows, blocks


def main() -> None:
    if not SHARED.is_dir():
        print(f"Skipped: the Italian days are in {SHARED}, which is not here.")
        return
    days = [(folder, admit(read_session(folder))) for folder in sorted((SHARED / "data/gme").iterdir())]
    compared = [compare(folder, session, clear(session)) for folder, session in days]
    prices, flows, blocks = (pl.concat(parts) for parts in zip(*compared, strict=True))
    cause = (
        pl.when(ERROR < 0.005 + 1e-9)
        .then(pl.lit("exact"))
        .when("other_block")
        .then(pl.lit("a block decided otherwise"))
        .when(~pl.col("order_at_theirs"))
        .then(pl.lit("no order here at the published price"))
        .otherwise(pl.lit("another order here is marginal"))
    )
    prices = prices.with_columns(cause=cause, error=ERROR)
    with pl.Config(tbl_rows=30, tbl_cols=20, tbl_width_chars=180, fmt_str_lengths=50, float_precision=3):
        print(prices.select(count=pl.len(), mean=ERROR.mean(), within_1=(ERROR <= 1).sum(), largest=ERROR.max()))
        by_cause = prices.group_by("cause").agg(
            pl.len(),
            pl.sum("error"),
            most=pl.max("error"),
            none_between=(pl.col("mw_between") == 0).sum(),
            median_mw_between=pl.median("mw_between"),
        )
        print(by_cause.sort("cause"))
        hours = prices.group_by("day", "period", "ours", "theirs", "cause", "mw_between").agg(
            pl.max("error"), zones=pl.len()
        )
        print(hours.sort("error", "day", descending=True).head(8))
        print(flows.select(count=pl.len(), mean=ERROR.mean(), within_1=(ERROR <= 1).sum(), largest=ERROR.max()))
        print(
            flows.join(
                prices.group_by("day", "period").agg(pl.max("error"), pl.col("other_block").any()), on=["day", "period"]
            )
            .sort(ERROR, descending=True)
            .head(6)
        )
        print(blocks.group_by("ours", "theirs").len().sort("ours", "theirs"))
        print(blocks.filter((pl.col("ours") == "accepted") != (pl.col("theirs") == "ACC")).drop("ratio", "period"))


if __name__ == "__main__":
    main()
