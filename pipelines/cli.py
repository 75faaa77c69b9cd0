"""The `coupling` command."""

import sys
from typing import Any

import click

from pipelines.commands import auction, audit, continuous, exchange, monitoring, options, queries, startup, timeline


class _Commands(click.Group):
    """Turns the errors that a user can cause into a message and an exit status."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (BrokenPipeError, click.ClickException, click.exceptions.Exit):
            raise
        except Exception as error:
            from market.faults import BadInput
            from solvers.outcomes import NoResult
            from sql.bundles import StoreError

            if not isinstance(error, BadInput | NoResult | StoreError | OSError):
                raise
            click.echo(error, err=True)
            sys.exit(options.NO_RESULT if isinstance(error, NoResult) else options.BAD_INPUT)


@click.group(
    cls=_Commands,
    commands=[
        timeline.run,
        timeline.ui,
        auction.clear,
        continuous.match,
        continuous.view,
        auction.verify,
        auction.explain,
        auction.export,
        exchange.import_,
        exchange.compare,
        queries.sql,
        monitoring.report,
        monitoring.assess,
        audit.replay,
        audit.alerts,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="market-coupling")
def main() -> None:
    """Europe's electricity market coupling.

    Exit status: 0 done, 1 no valid result or a failed check, 2 bad input or usage.
    """
    startup.tune_process()
