"""EPEX SPOT's continuous orders, one row for each revision, as events."""

from collections.abc import Iterator

import polars as pl

from formats.publishers.delivery import Choices, Delivery, File, by_day, in_utc, read_columns, refuse, zones_of
from market.calendar import day_minutes
from market.eic import zone_named
from market.faults import BadInput, Fault
from market.tables.schema import FLAG, INTEGER, NUMBER, TEXT, Column, optional

_TIMES = ("deliverystart", "deliveryend", "transactiontime", "validitytime")
_COLUMNS = (
    *(Column(name, TEXT, "") for name in ("orderid", "deliveryarea", "actioncode", *_TIMES[:3])),
    Column("side", TEXT, "", choices=("buy", "sell")),
    *(Column("price", NUMBER, ""), Column("quantity", NUMBER, "")),
    *(optional(name, TEXT, "") for name in ("executionrestriction", "linkedbasketid", "currency", "quantityunit")),
    *(optional(name, TEXT, "") for name in ("product", "validitytime")),
    *(optional("userdefinedblock", FLAG, ""), optional("revisionno", INTEGER, "")),
)
LOCAL = "_local"  # ends the name of the zone that holds an area's local book
_EXECUTIONS = ["P", "M"]  # in part and in full: the exchange's own matching, which a replay does for itself
_ACTIONS = {"C": "modify", "D": "delete", "X": "delete", "H": "hibernate", "A": "activate", "I": "add"}


def read(files: list[File], choices: Choices) -> Iterator[Delivery]:
    """An order's revisions may lie in several files, so all of them make one stream."""
    rows, label = pl.concat(_revisions(file) for file in files), ", ".join(label for label, _ in files)[:200]
    if rows.is_empty():
        raise BadInput([Fault(label, "holds no data")])
    areas = {area: choices.zone or zone_named(area, choices.zones) for area in rows["deliveryarea"].unique()}
    area, is_local = pl.col("deliveryarea").replace(areas), pl.col("product").str.starts_with("INTRADAY_")
    rows = rows.with_columns(sender=area, zone=pl.when(is_local).then(area + LOCAL).otherwise(area))
    rows = rows.sort("transactiontime", maintain_order=True)
    rows = rows.with_columns(
        pl.exclude("orderid").sort_by("transactiontime", "revisionno", maintain_order=True).over("orderid")
    )
    for day, own in by_day(label, rows):
        beyond = (pl.col("period") + pl.col("periods") - 1) * pl.col("mtu_minutes") > day_minutes(day)
        refuse(label, own, beyond, "order {} runs into the next delivery day", "orderid")
        executed = own["actioncode"].is_in(_EXECUTIONS)
        notes = [f"{executed.sum():,} rows that report executions are left out: the replay makes its own trades."]
        for (sender,), events in _events(own.filter(~executed)).group_by("sender", maintain_order=True):
            zones = own.filter(sender=sender)["zone"].unique().to_list()
            apart = [f"Orders for Intraday_* products are a book of their own, in the zone {sender}{LOCAL}."]
            said = (*notes * executed.any(), *apart * (f"{sender}{LOCAL}" in zones))
            yield Delivery(
                day, f"epex-{sender}", {"events": events.drop("sender"), "zones": zones_of(zones)}, True, said
            )


def _revisions(file: File) -> pl.DataFrame:
    label, rows = file[0], read_columns(file, _COLUMNS)
    codes = pl.col("actioncode", "executionrestriction", "currency", "quantityunit", "product").str.to_uppercase()
    # Some programs write 0.0 for an empty cell. It is no time, and would make one basket of all orders.
    rows = rows.with_columns(codes, pl.col("linkedbasketid", "validitytime").replace(["0", "0.0"], None))
    for name in _TIMES:
        rows = rows.with_columns(written=name, **{name: in_utc(rows[name])})
        unread = pl.col(name).is_null() & pl.col("written").is_not_null()
        refuse(label, rows, unread, "'{}' is not one moment, such as 2026-03-10T11:59:30Z", "written", column=name)
    rows = rows.with_columns(start="deliverystart")
    minutes = (pl.col("deliveryend") - pl.col("deliverystart")).dt.total_seconds() / 60
    for broken, cause, name in (
        (~pl.col("actioncode").is_in([*_ACTIONS, *_EXECUTIONS]), "'{}' is not a known action code", "actioncode"),
        (~pl.col("side").is_in(["buy", "sell"]), "'{}' is neither BUY nor SELL", "side"),
        (pl.col("currency") != "EUR", "the currency is {}, and only EUR can be imported", "currency"),
        (~pl.col("quantityunit").is_in(["MAW", "MW"]), "the unit is {}, and only MAW (MW) is known", "quantityunit"),
        (~pl.col("product").str.contains("^(XBID|INTRADAY)_"), "'{}' is neither XBID_* nor Intraday_*", "product"),
        ((minutes <= 0) | (minutes % 15 != 0), "{} is not whole quarter-hours after the start", "deliveryend"),
    ):
        refuse(label, rows, broken, cause, name, column=name)
    start = pl.col("start").dt.minute()
    unit = pl.coalesce(*(pl.when(minutes % size == 0, start % size == 0).then(size) for size in (60, 30)), 15).cast(
        pl.Int64
    )
    return rows.with_columns(mtu_minutes=unit, periods=(minutes // unit).cast(pl.Int64))


def _events(rows: pl.DataFrame) -> pl.DataFrame:
    """The file does not show an iceberg's hidden volume, so each new clip is an order of its own."""
    code, clip = pl.col("actioncode"), (pl.col("actioncode") == "I").cum_sum().over("orderid")
    rows = rows.with_columns(
        order_id=pl.when(clip > 0).then(pl.format("{} clip {}", "orderid", clip + 1)).otherwise("orderid")
    )
    is_new = pl.col("order_id").is_first_distinct() & code.is_in(["A", "C", "I"])
    wakes = (code == "C") & (code.shift().over("order_id") == "H")
    action = pl.when(is_new).then(pl.lit("add")).when(wakes).then(pl.lit("activate")).otherwise(code.replace(_ACTIONS))
    restriction = pl.when("userdefinedblock").then(pl.lit("AON")).otherwise("executionrestriction")
    fixed = pl.col("zone", "side", "period", "mtu_minutes", "periods", "restriction", "basket", "hub")
    rows = rows.with_columns(
        action=action, restriction=restriction, basket="linkedbasketid", hub=pl.lit("EPEX"), valid_until="validitytime"
    )
    return rows.select(
        pl.col("transactiontime").alias("time"),
        "action",
        "order_id",
        pl.when(action="add").then(fixed),
        pl.when(~pl.col("action").is_in(["delete", "hibernate"])).then(pl.col("price", "quantity", "valid_until")),
        "sender",
    )
