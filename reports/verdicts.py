"""The opening of the monitoring report: the verdicts, and what has changed, in plain words."""

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from market.monitoring.catalogue import CATALOGUE
from market.monitoring.datasets import RECENT, ROLLING
from market.monitoring.outcomes import Failure, Monitoring
from market.monitoring.verdicts import Verdict, headline
from reports.pages import Flag, Fold, Grid, Headline, Part, grid, shown

NOTABLE, MOST_CHANGES = 0.1, 8


def opening(state: Monitoring) -> list[Part]:
    verdicts = state.verdicts
    breached, met, unknown = ([each for each in verdicts if each.met is outcome] for outcome in (False, True, None))
    parts: list[Part] = [Headline(headline(verdicts), "bad" if breached else "unknown" if unknown else "good")]
    parts += [Flag(withheld(failure)) for failure in state.failures]
    parts += [_table(breached)] if breached else []
    parts += [Fold("Met", [_table(met)], str(len(met)), not breached and len(met) <= 12)] if met else []
    return parts + ([Fold("Not assessed", [_table(unknown)], str(len(unknown)), not met)] if unknown else [])


def withheld(failure: Failure) -> str:
    return (
        f"{failure.session}'s figures for the {failure.data_set} set are withheld, "
        f"since its check of {failure.check} failed: {failure.cause}."
    )


def what_changed(state: Monitoring) -> list[Part]:
    """The largest moves of the recent set's means against those of the rolling set's earlier days."""
    keys, rows = ["session", "indicator"], state.tables["indicators"].drop_nulls("mean")
    total, count = pl.col("mean") * pl.col("days_with_value"), pl.col("days_with_value")
    recent, rolling = (
        rows.filter(data_set=name).select(*keys, "unit", "mean", count, total=total) for name in (RECENT, ROLLING)
    )
    earlier = (pl.col("total_right") - pl.col("total")) / (pl.col("days_with_value_right") - count)
    both = recent.join(rolling, on=keys).filter(pl.col("days_with_value_right") > count).with_columns(before=earlier)
    if both.is_empty():
        return ["There is nothing to compare: it takes days in the recent set, and earlier ones in the rolling set."]
    size = pl.max_horizontal(pl.col("mean", "before").abs())
    # Times of a few milliseconds, and rounding errors, swing widely and mean nothing.
    moved = both.filter(size >= 0.1).with_columns(move=(pl.col("mean") - pl.col("before")).abs() / size)
    moved = moved.filter(pl.col("move") >= NOTABLE).sort(pl.col("session") != "SDAC", -pl.col("move"), *keys)
    said: list[Part] = [
        f"{session}: {CATALOGUE[name].title} {'rose' if now > before else 'fell'} "
        f"from {shown(before)} to {shown(now)} {unit}."
        for session, name, unit, now, before in moved[*keys, "unit", "mean", "before"].rows()
    ]
    against = "The recent set's daily means, against those of the rolling set's earlier days."
    more = [Fold("Other changes", said[MOST_CHANGES:], str(len(said) - MOST_CHANGES))] if said[MOST_CHANGES:] else []
    return [against, *(said[:MOST_CHANGES] or [f"No indicator has moved by {NOTABLE:.0%}."]), *more]


def price_limits(near: pl.DataFrame) -> list[Part]:
    moves = near.drop_nulls("new_limit").unique(["session", "harmonised_limit"], keep="first", maintain_order=True)
    flags = [Flag(f"{row['session']} {row['delivery_day']}: {moved_limit(row)}") for row in moves.iter_rows(named=True)]
    caption = "Auctions with a price near a limit, in EUR/MWh. Decoupled ones do not count."
    return [*flags, grid(near, caption, "No stored price came near a harmonised limit.")]


def moved_limit(row: Mapping[str, Any]) -> str:
    return (
        f"The price in {row['zone']} was {row['price']:,.2f} EUR/MWh. Prices have now been near the {row['limit']} "
        f"price limit on {row['days_in_window']} days of the window, which triggers its adjustment from "
        f"{row['harmonised_limit']:,g} to {row['new_limit']:,g} EUR/MWh."
    )


def _table(verdicts: Sequence[Verdict]) -> Grid:
    names = {name: each.title for name, each in CATALOGUE.items()}
    rows = [
        [each.session, names.get(each.indicator, each.indicator.capitalize()), each.data_set, each.word, each.reason]
        for each in verdicts
    ]
    return Grid("", ["Session", "Indicator", "Set", "Verdict", "Why"], [False] * 5, rows)
