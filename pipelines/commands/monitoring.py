"""`coupling report` and `coupling assess`: the regulator's indicators, and studies on the stored days."""

import functools
import sys
from collections.abc import Callable, Iterable
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pipelines.commands import options

if TYPE_CHECKING:
    from assets.studies.bench import Plan
    from market.monitoring import Study
    from sql.store import Store


def _growth(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, float]:
    from market.catalogue import CATALOGUE

    rates = {}
    for name, _sign, rate in (each.partition("=") for each in given):
        if name not in CATALOGUE or not CATALOGUE[name].is_usage:
            raise click.BadParameter(
                f"'{name}' is not a usage indicator, such as curve_steps, blocks or submitted_orders"
            )
        rates[name] = click.FLOAT(rate)
        if not -1 < rates[name] <= 10:
            raise click.BadParameter(f"a rate is a share a year, above -1 and at most 10, and not {rate}")
    return rates


def _on_the_history(command: Callable[..., None]) -> Callable[..., None]:
    """Gives the command `history`, and its data sets as `plan`."""

    @click.option("--as-of", type=options.DAY, metavar="DAY", help="The day of the assessment.  [default: today]")
    @click.option("--out", type=options.NEW_FOLDER, required=True, help="Folder for the pages and their tables.")
    @options.store
    @click.option("--without-clock-changes", is_flag=True, help="Leave days of 23 or 25 hours out of the sets.")
    @click.option("--without-decoupled", is_flag=True, help="Leave decoupled sessions out of the sets.")
    @click.option(
        "--growth", multiple=True, callback=_growth, metavar="NAME=RATE", help="Such as blocks=0.2, for 20% a year."
    )
    @functools.wraps(command)
    def with_plan(
        as_of: datetime | None,
        store: Path,
        without_clock_changes: bool,
        without_decoupled: bool,
        growth: dict[str, float],
        **rest: Any,
    ) -> None:
        from assets.studies.bench import Plan
        from market.calendar import MARKET_TIME, YEARS
        from pipelines.commands.console import warn
        from pipelines.receivers import send_pending
        from sql.indicators.sets import Exclusions
        from sql.store import Store

        history, day = Store(store), (as_of or datetime.now(MARKET_TIME)).date()
        if day.year not in YEARS:
            raise click.UsageError(f"Days must lie in the years {YEARS[0]} to {YEARS[-1]}.")
        if not history.exists:
            warn([f"nothing has been stored in {history.root} yet."])
        without = Exclusions(without_clock_changes, without_decoupled)
        command(history, Plan(day, rest.pop("session", "SDAC"), rest.pop("days", None), growth, without), **rest)
        warn(send_pending(history, at_once=True))

    return with_plan


_days = click.option("--days", type=click.IntRange(1), metavar="N", help="Stored days to run.  [default: 12]")
_session = click.option(
    "--session", type=options.SESSION, default="SDAC", show_default=True, help="SIDC is continuous trading."
)


@click.command()
@click.option("--day", type=options.DAY, metavar="DAY", help="Write that delivery day's report instead.")
@_on_the_history
def report(history: "Store", plan: "Plan", out: Path, day: datetime | None) -> None:
    """Write the indicator tables, and the monitoring, scalability and incident reports."""
    from assets.monitoring import monitor
    from assets.reporting import write_day_report, write_yearly_reports
    from pipelines.commands.console import warn
    from reports.monitoring import coverage_in_words

    if day:
        click.echo(f"Report   {write_day_report(history, day.date(), out)}")
        return
    state = monitor(history, plan.as_of, plan.without, plan.growth)
    click.echo("\n".join([*(["This is demo data, invented."] if state.demo else []), *coverage_in_words(state)]))
    warn(f"{alert.session}: {alert.message}" for alert in state.breaches)
    for path in write_yearly_reports(state, out).values():
        click.echo(f"Report   {path}")


@click.group()
def assess() -> None:
    """Scalability and change impact studies, on stored days. Exit status 1 if a threshold is not met."""


def _progress(text: str) -> None:
    click.echo(text, err=True)


def _conclude(out: Path, studies: Iterable[tuple[str, "Study"]]) -> None:
    from assets.reporting import write_study

    failed = False
    for name, study in studies:
        demo = " (demo data, invented)" if study.demo else ""
        click.echo(f"{study.title}{demo}, on {study.basis}\n{study.finding}\nReport   {write_study(study, out, name)}")
        failed |= study.passed is False
    if failed:
        sys.exit(options.NO_RESULT)


@assess.command()
@_session
@_days
@click.option(
    "--up-to",
    type=click.IntRange(1),
    default=4,
    show_default=True,
    help="Try this many times the distant future's usage.",
)
@_on_the_history
def scalability(history: "Store", plan: "Plan", out: Path, up_to: int) -> None:
    """Solve the future sets against x, y and z, and store the usage range."""
    from assets.studies.bench import Bench
    from assets.studies.scalability import assess_scalability

    _conclude(out, [(f"scalability-{plan.session}", assess_scalability(Bench(history, plan, _progress), up_to))])


@assess.command()
@click.argument("requests", type=options.FILE, nargs=-1, required=True)
@_days
@_on_the_history
def change(history: "Store", plan: "Plan", out: Path, requests: tuple[Path, ...]) -> None:
    """Rank requests for change, and assess each before and after."""
    from assets.studies.changes import assess_changes
    from formats.change_requests import read_request

    read = [read_request(path) for path in requests]
    if len({request.name for request in read}) < len(read):
        raise click.UsageError("Two requests have the same file name.")
    _conclude(out, assess_changes(history, plan, read, _progress))


@assess.command()
@_session
@_days
@_on_the_history
def products(history: "Store", plan: "Plan", out: Path) -> None:
    """Each product's usage, and the performance with and without it."""
    from assets.studies.bench import Bench
    from assets.studies.products import assess_products

    _conclude(out, [(f"products-{plan.session}", assess_products(Bench(history, plan, _progress)))])


@assess.command()
@click.argument("rules", type=options.FILE)
@_session
@_days
@_on_the_history
def candidate(history: "Store", plan: "Plan", out: Path, rules: Path) -> None:
    """Try a file of settings on the distant future set, and compare with the rolling set."""
    from assets.studies.bench import Bench
    from assets.studies.candidate import assess_candidate

    _conclude(out, [(f"candidate-{plan.session}", assess_candidate(Bench(history, plan, _progress), rules))])


@assess.command()
@click.argument("first_day", type=options.DAY)
@click.argument("last_day", type=options.DAY, required=False)
@options.store
def reruns(first_day: datetime, last_day: datetime | None, store: Path) -> None:
    """Solve stored auctions again, for the gain of T more minutes and for repeatability."""
    from assets.studies.reruns import rerun_day
    from market.calendar import days
    from sql.store import Store

    history, done = Store(store), list[date]()
    for day in days(first_day.date(), (last_day or first_day).date()):
        for session, figures in rerun_day(history, day).items():
            click.echo(f"{session} {day}: {', '.join(f'{name} {value:,.2f}' for name, value in figures.items())}")
            done.append(day)
    if not done:
        raise click.UsageError(f"{history.root} holds no auction of those days.")
