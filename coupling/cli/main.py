"""The `coupling` command."""

import sys
import warnings
from typing import Any

import click

from coupling.cli import auction, audit, continuous, exchange, monitoring, options, queries, scenario, timeline, upkeep
from coupling.errors import AlertWarning, BadArgument, InputWarning
from pipelines import startup


def _print_our_warnings() -> None:
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if category in (AlertWarning, InputWarning) or category.__name__ == "DamageWarning":
            click.echo(f"Warning: {message}", err=True)
        else:
            usual(message, category, *place)

    warnings.simplefilter("always", AlertWarning)
    warnings.simplefilter("always", InputWarning)
    warnings.showwarning = show  # type: ignore[assignment]


class _Commands(click.Group):
    """Turns the errors that a user can cause into a message and an exit status."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                _print_our_warnings()
                return super().invoke(ctx)
        except BadArgument as error:
            raise click.UsageError(str(error)) from None
        except (BrokenPipeError, click.ClickException, click.exceptions.Exit):
            raise
        except Exception as error:
            from market.faults import BadInput
            from solvers.outcomes import NoResult, SolverFailure
            from sql.bundles import StoreError

            if isinstance(error, SolverFailure):
                error = NoResult(f"The numerical solver failed: {error}.")
            if not isinstance(error, BadInput | NoResult | StoreError | OSError):
                raise
            click.echo(error, err=True)
            sys.exit(options.NO_RESULT if isinstance(error, NoResult) else options.BAD_INPUT)


@click.group(
    cls=_Commands,
    commands=[
        upkeep.init,
        timeline.run,
        timeline.ui,
        timeline.user,
        upkeep.status,
        auction.clear,
        continuous.match,
        continuous.view,
        continuous.serve,
        continuous.token,
        auction.verify,
        auction.explain,
        auction.export,
        exchange.fetch,
        exchange.import_,
        exchange.compare,
        scenario.scenario,
        queries.sql,
        upkeep.site,
        monitoring.report,
        monitoring.assess,
        audit.replay,
        audit.check,
        audit.withdraw,
        audit.alerts,
        upkeep.prune,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="market-coupling")
def main() -> None:
    """Europe's electricity market coupling.

    Exit status: 0 done, 1 no valid result or a failed check, 2 bad input or usage.
    """
    startup.tune_process()
