"""What the commands print. Results go to standard output; progress, warnings and errors to standard error."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import click
import polars as pl
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from market.session import Header
from market.tables.results import Result
from market.tables.trading import Trading
from reports.overview import (
    balancing_overview,
    order_outcomes,
    title,
    trading_overview,
    without_virtual_zones,
    zone_overview,
)
from solvers.progress import Progress, Watcher, every


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        click.echo(f"Warning: {warning}", err=True)


def print_table(headings: list[str], rows: Iterable[Iterable[str]], text_columns: int = 1) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for number, heading in enumerate(headings):
        table.add_column(Text(heading), justify="left" if number < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    console = Console()
    (console if console.is_terminal else Console(width=200)).print(table)


def print_result(header: Header, result: Result) -> None:
    summary, outcomes = result.summary, order_outcomes(result)
    click.echo(f"{title(header)}: {header.periods} periods of {header.mtu_minutes} minutes\n")
    print_table(
        ["Zone", "Mean EUR/MWh", "Lowest", "Highest", "Sold MWh", "Bought MWh", "Net MWh"],
        (
            [zone, *(f"{p:,.2f}" for p in rest[:3]), *(f"{round(v):,}" for v in rest[3:])]
            for zone, *rest in zone_overview(header, result).rows()
        ),
    )
    for sentence in without_virtual_zones(result):
        click.echo(sentence)
    if result["balancing_prices"].height:
        click.echo()
        print_table(
            ["Zone", "Product", "Direction", "Mean EUR/MW/h", "Satisfied MW", "Unsatisfied MW", "Procured MW"],
            (
                [*row[:3], f"{row[3]:,.2f}", *(f"{mw:,.1f}" for mw in row[4:7])]
                for row in balancing_overview(result).rows()
            ),
            text_columns=3,
        )
    proof = (
        "optimal"
        if summary.status == "optimal"
        else f"at most {summary.upper_bound - summary.surplus:,.2f} EUR below the optimum (gap {summary.gap:.1e})"
    )
    click.echo(f"\nSurplus  {summary.surplus:,.2f} EUR, {proof}")
    if any(outcomes.values()):
        counts = ", ".join(f"{count:,} {status.replace('_', ' ')}" for status, count in outcomes.items())
        click.echo(f"Blocks and complex orders: {counts}")
    ending = "" if summary.status == "optimal" else f", stopped by the {summary.stopped_by}"
    timing = (
        f"first solution after {summary.time_to_first_solution_s:.2f} s, done after {summary.timings_s['total']:.2f} s"
    )
    click.echo(f"Search   {summary.nodes:,} nodes, {timing}{ending}")


def print_trading(header: Header, result: Trading) -> None:
    summary = result.summary
    click.echo(f"{title(header)}: {summary.events:,} events, of which {summary.rejected:,} were rejected\n")
    print_table(
        ["Zone", "Mean EUR/MWh", "Trades", "Sold MWh", "Bought MWh", "Net MWh"],
        (
            [zone, "" if price is None else f"{price:,.2f}", f"{trades:,}", *(f"{energy:,.1f}" for energy in rest)]
            for zone, price, trades, *rest in trading_overview(header, result).rows()
        ),
    )
    crossing = summary.counts["cross-zonal trades"]
    click.echo(
        f"\nTrades   {summary.trades:,}, of which {crossing:,} cross-zonal, for {summary.traded_volume:,.1f} MWh"
    )


def print_changes(tables: dict[str, pl.DataFrame]) -> None:
    from market.differences import surplus_in_words
    from reports.site.changes import mean_changes, signed

    print_table(
        ["Zone", "Mean change EUR/MWh", "Lowest", "Highest"],
        ([zone, *map(signed, changes)] for zone, _, _, *changes in mean_changes(tables, "prices", "zone").rows()),
    )
    click.echo(surplus_in_words(tables["totals"]))


@contextmanager
def progress(label: str) -> Iterator[Watcher]:
    """A spinner on a terminal, and a line every five seconds in a log."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield every(5, lambda now: click.echo(f"{label}: {now}", err=True))
        return
    with console.status(Text(label)) as status:

        def show(now: Progress) -> None:
            status.update(Text(f"{label}: {now}"))

        yield every(0.2, show)
