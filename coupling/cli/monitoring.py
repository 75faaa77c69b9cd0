"""`coupling report` and `coupling assess`: the regulator's indicators, and studies on the stored days."""

import sys
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

import click

import coupling
from coupling.cli import options


def _growth(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, float]:
    return {name: click.FLOAT(rate) for name, _sign, rate in (each.partition("=") for each in given)}


def _on_the_history(command: Callable[..., None]) -> Callable[..., None]:
    """The options that `coupling.report` and `coupling.assess` share."""
    for option in (
        click.option(
            "--growth", multiple=True, callback=_growth, metavar="NAME=RATE", help="Such as blocks=0.2, for 20% a year."
        ),
        click.option("--without-decoupled", is_flag=True, help="Leave decoupled sessions out of the sets."),
        click.option("--without-clock-changes", is_flag=True, help="Leave days of 23 or 25 hours out of the sets."),
        options.store,
        click.option("--out", type=options.NEW_FOLDER, required=True, help="Folder for the pages and their tables."),
        click.option("--as-of", type=options.DAY, metavar="DAY", help="The day of the assessment.  [default: today]"),
    ):
        command = option(command)
    return command


_days = click.option("--days", type=click.IntRange(1), metavar="N", help="Stored days to run.  [default: 12]")
_session = click.option(
    "--session", type=options.SESSION, default="SDAC", show_default=True, help="SIDC is continuous trading."
)


@click.command()
@click.option("--day", type=options.DAY, metavar="DAY", help="Write that delivery day's report instead.")
@click.option("--from", "first_day", type=options.DAY, metavar="DAY", help="Also cover a range of days, from this one.")
@click.option("--to", "last_day", type=options.DAY, metavar="DAY", help="The range's last day.  [default: --as-of]")
@_on_the_history
def report(**given: Any) -> None:
    """Write the indicator tables, and the monitoring, scalability and incident reports."""
    from coupling.cli.console import warn
    from market.monitoring.verdicts import headline
    from reports.monitoring import coverage_in_words
    from reports.verdicts import withheld

    made = coupling.report(**given)
    if state := made.state:
        click.echo("\n".join([*(["This is demo data, invented."] if state.demo else []), *coverage_in_words(state)]))
        click.echo(headline(state.verdicts))
        warn([*(f"{alert.session}: {alert.message}" for alert in state.breaches), *map(withheld, state.failures)])
    for page in made.pages:
        click.echo(f"Report   {page}")


@click.group()
def assess() -> None:
    """Scalability and change impact studies, on stored days. Exit status 1 if a threshold is not met."""


def _assess(kind: Any, *files: Path, **given: Any) -> None:
    studies = coupling.assess(kind, *files, progress=lambda text: click.echo(text, err=True), **given)
    for page, study in studies.items():
        demo = " (demo data, invented)" if study.demo else ""
        click.echo(f"{study.title}{demo}, on {study.basis}\n{study.finding}\nReport   {page}")
    if any(study.passed is False for study in studies.values()):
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
def scalability(**given: Any) -> None:
    """Solve the future sets against x, y and z, and store the usage range."""
    _assess("scalability", **given)


@assess.command()
@click.argument("requests", type=options.FILE, nargs=-1, required=True)
@_days
@_on_the_history
def change(requests: tuple[Path, ...], **given: Any) -> None:
    """Rank requests for change, and assess each before and after."""
    _assess("change", *requests, **given)


@assess.command()
@_session
@_days
@_on_the_history
def products(**given: Any) -> None:
    """Each product's usage, and the performance with and without it."""
    _assess("products", **given)


@assess.command()
@click.argument("rules", type=options.FILE)
@_session
@_days
@_on_the_history
def candidate(rules: Path, **given: Any) -> None:
    """Try a file of settings on the distant future set, and compare with the rolling set."""
    _assess("candidate", rules, **given)


@assess.command()
@click.argument("first_day", type=options.DAY)
@click.argument("last_day", type=options.DAY, required=False)
@options.store
def reruns(first_day: datetime, last_day: datetime | None, store: Path) -> None:
    """Solve stored auctions again, for the gain of T more minutes and for repeatability."""
    for figures in coupling.reruns(first_day, last_day, store).iter_rows(named=True):
        day, session = figures.pop("delivery_day"), figures.pop("session")
        click.echo(f"{session} {day}: {', '.join(f'{name} {value:,.2f}' for name, value in figures.items())}")
