"""The signed view of two results, and the page of a scenario."""

from collections.abc import Sequence

import polars as pl

from market.differences import SHARES, Differences, surplus_in_words
from market.scenarios import Scenario
from reports.charts import Figure, figure, label
from reports.pages import Chart, Flag, Fold, Grid, Headline, Links, Page, Part, Section, grid

HYPOTHETICAL = "Hypothetical. These are not the market's results, and the orders do not react to the change."
_WHO = dict(zip(SHARES, ("Consumers", "Producers", "Congestion income", "Fixed exchanges", "Together"), strict=True))
MOST_POINTS = 40_000


def scenario_report(
    scenario: Scenario, tables: Differences, demo: bool, notes: Sequence[str], failures: Sequence[str]
) -> Page:
    sections, shown = [], tables
    opening: list[Part] = [
        Flag(HYPOTHETICAL),
        *(Flag(f"No result for {each}") for each in failures),
        *map(str, scenario.changes),
    ]
    if scenario.sweep:
        last = next(value for value in reversed(scenario.sweep[1]) if value in tables["totals"]["value"].to_list())
        shown = {name: rows.filter(value=last).drop("value") for name, rows in tables.items()}
        opening.append(f"The sweep has its own section. The rest of this page is for the value {last:g}.")
        sections.append(Section("The sweep", _sweep(scenario.sweep[0], tables)))
    days = shown["totals"]["delivery_day"].sort()
    lead = f"The day-ahead auctions of {days[0]}" + (f" to {days[-1]}, {len(days)} days" if len(days) > 1 else "")
    links = Links("As CSV:", {name: f"{name}.csv" for name in tables})
    overall = Section("Overall", [*opening, *overview(shown), *notes, links])
    return Page(
        scenario.name,
        f"{lead}. Every change is the scenario less the stored result.",
        demo,
        [overall, *sections, *signed_sections(shown)],
    )


def overview(tables: Differences) -> list[Part]:
    shares = dict(tables["surplus"].group_by("share").agg(pl.col("scenario").sum() - pl.col("base").sum()).rows())
    gains = ", ".join(f"{_WHO[name].lower()} {shares[name] + 0.0:+,.0f}" for name in SHARES[:-1] if name in shares)
    return [Headline(surplus_in_words(tables["totals"]), "unknown"), *([f"In EUR: {gains}."] if gains else [])]


def signed_sections(tables: Differences) -> list[Section]:
    prices, flows = (mean_changes(tables, name, key) for name, key in (("prices", "zone"), ("flows", "line")))
    blocks = (
        tables["blocks"].drop("change").rename({"base": "share_accepted_before", "scenario": "share_accepted_after"})
    )
    return [
        Section(
            "Price changes",
            [
                _bars("Mean change", prices, "EUR/MWh"),
                *_over_time(tables, "prices", "zone", "EUR/MWh"),
                _means(prices, "Zone", "EUR/MWh"),
            ],
        ),
        Section("Who gains and who loses", _by_zone(tables["surplus"], "share", _WHO, "EUR")),
        Section(
            "Flow changes",
            [*_over_time(tables, "flows", "line", "MW"), _means(flows, "Line", "MW")]
            if flows.height
            else ["There are no lines."],
        ),
        Section(
            "Volume changes",
            _by_zone(
                tables["volumes"], "volume", {"sold": "Sold", "bought": "Bought", "net_position": "Net export"}, "MWh"
            ),
        ),
        Section(
            "Blocks that changed",
            [grid(blocks, "Blocks and complex orders.", "No block or complex order changed.", "absent")],
        ),
    ]


def mean_changes(tables: Differences, name: str, key: str) -> pl.DataFrame:
    """For each `subject`: the means of base, scenario and change over time, and the lowest and highest change."""
    rows = tables[name].join(tables["totals"].select("delivery_day", "hours"), on="delivery_day")
    means = (
        (pl.col(side).dot("hours") / pl.col("hours").filter(pl.col(side).is_not_null()).sum()).fill_nan(None)
        for side in ("base", "scenario", "change")
    )
    return rows.group_by(subject=key).agg(*means, lowest=pl.min("change"), highest=pl.max("change")).sort("subject")


def signed(value: float | None, digits: int = 2) -> str:
    return (
        "" if value is None else f"{round(value, digits):+,.{digits}f}" if round(value, digits) else f"{0:.{digits}f}"
    )


def _means(rows: pl.DataFrame, what: str, unit: str) -> Grid:
    body = [
        [name, *("absent" if each is None else f"{each + 0.0:,.2f}" for each in (base, after)), *map(signed, changes)]
        for name, base, after, *changes in rows.rows()
    ]
    headings = [what, "Mean before", "Mean after", "Mean change", "Lowest change", "Highest change"]
    return Grid(f"In {unit}.", headings, [False] + [True] * 5, body)


def _bars(caption: str, rows: pl.DataFrame, unit: str) -> Chart:
    colours = ["#b8323f" if (change or 0) > 0 else "#1f5fa8" for change in rows["change"]]
    bars = {"type": "bar", "x": list(map(label, rows["subject"])), "y": rows["change"].round(2).to_list()}
    return Chart(caption, {"": figure([bars | {"marker": {"color": colours}}], {"type": "category"}, unit, 260)})


def _over_time(tables: Differences, name: str, key: str, unit: str) -> list[Part]:
    """By the hour of the day, over all days; and day by day."""
    rows = tables[name].drop_nulls("change").join(tables["totals"].select("delivery_day", "hours"), on="delivery_day")
    views = {"by hour of the day": (((pl.col("period") - 1) * pl.col("hours")).floor() + 1, "Hour of the day")}
    views |= {"day by day": (pl.col("delivery_day").cast(str), "Delivery day")} if tables["totals"].height > 1 else {}
    figures: dict[str, Figure] = {}
    for view, (when, title) in views.items():
        means = rows.group_by(key, x=when).agg(y=pl.mean("change").round(2)).sort(key, "x")
        figures |= (
            {view: figure(_lines(means, key), title, unit, 320, showlegend=True)} if means.height <= MOST_POINTS else {}
        )
    return [Chart("The mean change", figures)] if rows.height and figures else []


def _lines(rows: pl.DataFrame, key: str) -> list[Figure]:
    return [
        {
            "name": label(subject),
            "mode": "lines+markers",
            "marker": {"size": 4},
            "x": own["x"].to_list(),
            "y": own["y"].to_list(),
        }
        for (subject,), own in rows.group_by(key, maintain_order=True)
    ]


def _by_zone(rows: pl.DataFrame, kind: str, names: dict[str, str], unit: str) -> list[Part]:
    if rows.is_empty():
        return ["The results do not say."]
    sums = rows.group_by("zone", kind).agg(change=pl.sum("scenario") - pl.sum("base"))
    wide = sums.pivot(kind, index="zone", values="change").select("zone", *names).sort("zone")
    zones = list(map(label, wide["zone"]))
    bars = [
        {"type": "bar", "name": names[each], "x": zones, "y": wide[each].round().to_list()} for each in list(names)[:-1]
    ]
    total = ("All zones", *wide.drop("zone").sum().row(0))
    body = [[zone, *(signed(value, 0) for value in values)] for zone, *values in (*wide.rows(), total)]
    return [
        Chart("The change by zone", {"": figure(bars, {"type": "category"}, unit, 320, showlegend=True)}),
        Grid(
            f"In {unit}. Merged zones count together.", ["Zone", *names.values()], [False] + [True] * len(names), body
        ),
    ]


def _sweep(what: str, tables: Differences) -> list[Part]:
    """Over the days that have a result for every value, so that the points can be compared."""
    totals = tables["totals"]
    complete = totals.filter(pl.len().over("delivery_day") == pl.n_unique("value"))["delivery_day"].implode()
    tables = {name: rows.filter(pl.col("delivery_day").is_in(complete)) for name, rows in tables.items()}
    at = {
        value: {name: rows.filter(value=value) for name, rows in tables.items()}
        for value in sorted(set(totals["value"]))
    }
    prices = pl.concat(mean_changes(own, "prices", "zone").with_columns(x=value) for value, own in at.items())
    shares = tables["surplus"].group_by("share", x="value").agg(y=(pl.sum("scenario") - pl.sum("base")).round())
    shares = shares.with_columns(pl.col("share").replace(_WHO)).sort("share", "x")
    curves = {
        "Mean price": figure(
            _lines(prices.with_columns(y=pl.col("scenario").round(2)), "subject"),
            label(what),
            "EUR/MWh",
            showlegend=True,
        ),
        "Change in surplus": figure(_lines(shares, "share"), label(what), "EUR", showlegend=True),
    }
    said = [f"At {value:g}: {surplus_in_words(own['totals'])}" for value, own in at.items()]
    return [*(Chart(name, {"": curve}) for name, curve in curves.items()), Fold("Each value", said, is_open=True)]
