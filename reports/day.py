"""The report of one delivery day."""

from collections.abc import Callable, Mapping, Sequence

import polars as pl

from market.calendar import day_start
from market.incidents import Incident
from market.session import Header, Session
from market.tables.results import Result
from market.tables.trading import Trading
from reports.balancing import balancing_section
from reports.charts import Figure, figure, label, over_the_day
from reports.curves import curve_figures
from reports.overview import (
    IS_PEAK,
    PEAK,
    balancing_overview,
    market_prices,
    trading_overview,
    without_virtual_zones,
    zone_overview,
)
from reports.pages import Chart, Flag, Page, Part, Section, grid
from reports.site.network import network_figure

Auction = tuple[Session, Result]
FULL_MW = 0.01
_ENERGY = {name: f"{name}_mwh" for name in ("sold", "bought", "net_position")}
_UTILISATION = {"colorscale": [[0, "#b8323f"], [0.5, "#f7f7f7"], [1, "#1f5fa8"]], "zmin": -100, "zmax": 100}


def day_report(
    sessions: Mapping[str, tuple[Session, Result | Trading]], incidents: Mapping[str, Sequence[Incident]]
) -> Page:
    auctions = {name: (session, made) for name, (session, made) in sessions.items() if isinstance(made, Result)}
    header = next(iter(sessions.values()))[0].header
    tables = {"sessions": _sessions(sessions)}
    flags = [Flag(f"{name} is degraded. {incident}.") for name, own in incidents.items() for incident in own[:20]]
    sections = []
    if auctions:
        makers = {
            "zones": _zones,
            "prices": lambda _, result: result["prices"],
            "surplus": _surplus,
            "lines": _lines,
            "elements": _elements,
            "blocks": _blocks,
        }
        tables |= {name: _of_each(auctions, make) for name, make in makers.items()}
        sections += _auction_sections(auctions, tables)
    for session, result in auctions.values():
        if result["balancing_prices"].height:
            tables["balancing"] = balancing_overview(result)
            sections.append(balancing_section(session.header, result))
    for session, made in sessions.values():
        if isinstance(made, Trading):
            tables["continuous"] = trading_overview(session.header, made).rename(
                _ENERGY | {"mean": "mean_price_eur_mwh"}
            )
            sections.append(Section("Continuous trading", [*_trading(session, made), grid(tables["continuous"])]))
    sections.append(Section("Sessions", [grid(tables["sessions"])]))
    sections[0] = Section(sections[0].title, [*flags, *sections[0].parts])
    lead = f"{header.delivery_day:%A %d %B %Y}. It shows order books, so it is for the operator and not for the public."
    return Page(f"Market coupling, {header.delivery_day}", lead, header.demo, sections, tables)


def _of_each(auctions: Mapping[str, Auction], make: Callable[[Session, Result], pl.DataFrame]) -> pl.DataFrame:
    return pl.concat(
        make(*auction).select(pl.lit(name).alias("session"), pl.all()) for name, auction in auctions.items()
    )


def _auction_sections(auctions: Mapping[str, Auction], tables: Mapping[str, pl.DataFrame]) -> list[Section]:
    def chart(caption: str, draw: Callable[[Session, Result], Figure | None]) -> list[Part]:
        figures = {name: drawn for name, auction in auctions.items() if (drawn := draw(*auction))}
        return [Chart(caption, figures)] if figures else []

    curves = dict(curve_figures(*next(iter(auctions.values()))))
    first = pl.col("session") == next(iter(auctions))
    prices = tables["zones"].filter(first).drop("session").rename({"mean_eur_mwh": "base_eur_mwh"})
    prices = prices.select("zone", "base_eur_mwh", "peak_eur_mwh", pl.exclude("zone", "base_eur_mwh", "peak_eur_mwh"))
    network = network_figure(*next(iter(auctions.values())))
    missed = tables["blocks"].filter(status="paradoxically_rejected").drop("status", "ratio")
    return [
        Section(
            "Prices",
            [
                grid(prices, f"{next(iter(auctions))}. Peak is {PEAK}."),
                *without_virtual_zones(next(iter(auctions.values()))[1]),
                *chart("Price by zone", _prices),
            ],
        ),
        Section("Surplus", [grid(tables["surplus"].filter(first).drop("session"))]),
        *(
            [
                Section(
                    "Network", [Chart("Base prices. A red border is congested, and thicker the longer.", {"": network})]
                )
            ]
            if network
            else []
        ),
        Section(
            "Curves",
            [
                "Each zone's dearest and cheapest period, with its accepted blocks, complex orders and exchanges.",
                *([Chart("Supply and demand", curves)] if curves else []),
            ],
        ),
        Section(
            "Flows and congestion",
            [
                *chart("Use of each line's capacity, earlier allocations included; positive is forward", _utilisation),
                grid(tables["lines"].filter(first), "By congestion income.", "The session has no lines."),
                grid(
                    tables["elements"].filter(first).head(15),
                    "The dearest network elements.",
                    "No flow-based element is binding.",
                ),
            ],
        ),
        Section(
            "Blocks",
            [
                *chart("Each block, by how far it is in the money", _block_outcomes),
                grid(missed, "Paradoxically rejected.", "No block is paradoxically rejected."),
            ],
        ),
        Section(
            "The search", chart("Distance of the best solution from the proved bound", _search) or ["It kept no log."]
        ),
    ]


def _sessions(sessions: Mapping[str, tuple[Session, Result | Trading]]) -> pl.DataFrame:
    rows = []
    for name, (session, made) in sessions.items():
        row = {"session": name, "MTU_minutes": session.header.mtu_minutes, "traded_mwh": made.summary.traded_volume}
        if isinstance(made, Result):
            row |= {
                "mean_price_eur_mwh": market_prices(made)["price"].to_numpy().mean(),
                "surplus_eur": made.summary.surplus,
            }
            row |= {"gap_to_bound_eur": made.summary.upper_bound - made.summary.surplus, "status": made.summary.status}
        rows.append(row | {"calculation_s": made.summary.timings_s["total"]})
    return pl.DataFrame(rows)


def _zones(session: Session, result: Result) -> pl.DataFrame:
    prices = {"mean": "mean_eur_mwh", "min": "lowest_eur_mwh", "max": "highest_eur_mwh"}
    header = session.header
    start = pl.lit(day_start(header.delivery_day)) + pl.duration(minutes=(pl.col("period") - 1) * header.mtu_minutes)
    peak = (
        result["prices"].with_columns(start=start).filter(IS_PEAK).group_by("zone").agg(peak_eur_mwh=pl.mean("price"))
    )
    return (
        zone_overview(header, result).rename(_ENERGY | prices).join(peak, on="zone", how="left", maintain_order="left")
    )


def _surplus(_: Session, result: Result) -> pl.DataFrame:
    return result["zone_surplus"].sort("zone").select("zone", pl.exclude("zone").name.suffix("_eur"))


def price_figure(header: Header, result: Result | Trading) -> Figure:
    """Each zone's price by period. In continuous trading, the volume-weighted mean of the contracts that cover it."""
    if isinstance(result, Result):
        return over_the_day(header, market_prices(result).select("period", subject="zone", value="price"), "EUR/MWh")
    covered = pl.int_ranges("period", pl.col("period") + pl.col("periods"))
    contracts = result["contract_prices"].drop_nulls("mean_price").with_columns(period=covered).explode("period")
    weight = (pl.col("bought") + pl.col("sold")) / pl.col("periods")
    prices = contracts.group_by("period", subject="zone").agg(value=weight.dot("mean_price") / weight.sum())
    return over_the_day(header, prices, "EUR/MWh", {})


def _prices(session: Session, result: Result) -> Figure:
    return price_figure(session.header, result)


def _lines(session: Session, result: Result) -> pl.DataFrame:
    flow, hours = pl.col("flow"), session.header.hours
    lines = (
        result["flows"]
        .group_by("line")
        .agg(
            forward_mwh=flow.clip(0).sum() * hours,
            backward_mwh=(-flow).clip(0).sum() * hours,
            periods_full=(pl.min_horizontal("remaining_forward", "remaining_backward") < FULL_MW).sum(),
            congestion_income_eur=pl.sum("congestion_income"),
        )
    )
    return lines.sort(-pl.col("congestion_income_eur").round(2), "line")


def _elements(_: Session, result: Result) -> pl.DataFrame:
    binding = result["cnec_results"].filter(pl.col("shadow_price") > 0).group_by("region", element="cnec")
    rows = binding.agg(periods_binding=pl.len(), highest_shadow_price_eur_mwh=pl.max("shadow_price"))
    return rows.sort(-pl.col("highest_shadow_price_eur_mwh"), "region", "element")


def _utilisation(session: Session, result: Result) -> Figure | None:
    earlier = session.by_base_period("capacities").select("line", "period", "allocated")
    rows = result["flows"].drop_nulls("remaining_forward").join(earlier, on=["line", "period"], how="left")
    whole = pl.col("flow") + pl.col("allocated").fill_null(0)
    left = pl.when(whole > 0).then("remaining_forward").otherwise("remaining_backward").clip(0)
    rows = rows.select("period", subject="line", value=(100 * whole / (whole.abs() + left)).fill_nan(0))
    return over_the_day(session.header, rows, "%", _UTILISATION) if rows.height else None


def _blocks(session: Session, result: Result) -> pl.DataFrame:
    heads = session["blocks"].select("block_id", "zone", "side", price_eur_mwh="price").unique("block_id")
    outcomes = result["block_results"].select(
        "block_id", "status", "ratio", energy_mwh="volume", in_the_money_eur_mwh="delta_price"
    )
    return heads.join(outcomes, on="block_id").sort(-pl.col("in_the_money_eur_mwh"), "block_id")


def _block_outcomes(session: Session, result: Result) -> Figure | None:
    blocks, traces = _blocks(session, result), []
    for status, colour in (("rejected", "#a9b3bd"), ("accepted", "#2a8c5a"), ("paradoxically_rejected", "#b8323f")):
        own = blocks.filter(status=status)
        traces.append(
            {
                "name": f"{status.replace('_', ' ').capitalize()} ({own.height:,})",
                "mode": "markers",
                "marker": {"color": colour, "size": 8 if own.height < 300 else 4},
                "x": own["in_the_money_eur_mwh"].round(2).to_list(),
                "y": own["energy_mwh"].round(1).to_list(),
                "hovertext": [label(f"{name} in {zone}") for name, zone in own.select("block_id", "zone").rows()],
            }
        )
    return figure(traces, "In the money (EUR/MWh)", "Energy (MWh)", showlegend=True) if blocks.height else None


def _search(_: Session, result: Result) -> Figure | None:
    found, summary = result["search_log"].filter(event="solution"), result.summary
    gaps = (summary.upper_bound - found["value"]).round(2).to_list()
    trace = {
        "mode": "lines+markers",
        "line": {"shape": "hv"},
        "x": [*found["node"], summary.nodes],
        "y": [*gaps, *gaps[-1:]],
    }
    nodes: Figure = {"title": {"text": "Nodes evaluated"}, "range": [0, 1.03 * (summary.nodes or 1)]}
    nodes |= {"dtick": 1} if (summary.nodes or 0) < 10 else {}
    euros = {"title": {"text": "EUR"}, "range": [-0.05 * max([*gaps, 1]), 1.1 * max([*gaps, 1])]}
    return figure([trace], nodes, euros, 280) if gaps else None


def _trading(session: Session, result: Trading) -> list[Part]:
    summary = result.summary
    told = f"{summary.events:,} events, of which {summary.rejected:,} were rejected, made {summary.trades:,} trades."
    positions = result["net_positions"].select("period", subject="zone", value="net_position")
    figures = {
        "Weighted price": price_figure(session.header, result),
        "Net position": over_the_day(session.header, positions, "MW"),
    }
    return [told, Chart("By zone", figures)] if summary.trades else [told]
