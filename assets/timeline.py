"""The assets of a delivery day: five for each session, in the order in which they hand capacity on."""

from collections.abc import Callable, Iterator
from typing import Any

import dagster as dg

from assets.metadata import check_spec
from assets.steps import Idle, Names, Steps
from market.session import CONTINUOUS, DAY_AHEAD, SESSION_NAMES
from operation.checking import CHECKS, TIE_RULES, checks_of
from operation.intake import Intake
from solvers.progress import Watcher

Step = Callable[[Steps, Any, Watcher | None], Iterator[Any]]
_PLAUSIBLE = "Great Expectations: "


def timeline(days: dg.PartitionsDefinition) -> list[dg.AssetsDefinition]:
    return [asset for session in SESSION_NAMES for asset in _Session(session, days).assets()]


class _Session:
    def __init__(self, session: str, days: dg.PartitionsDefinition) -> None:
        self._session, self._days, self._names = session, days, Names(session)
        self._group = {DAY_AHEAD: "day_ahead", CONTINUOUS: "continuous"}.get(session, session.lower())

    def assets(self) -> list[dg.AssetsDefinition]:
        names, continuous = self._names, self._session == CONTINUOUS
        solved = (
            "Trades, order status and post-coupling results."
            if continuous
            else "Prices, volumes and flows of the highest surplus found."
        )
        history = {"history": _PLAUSIBLE + "beside the recent days."}
        scarcity = {} if continuous else {"plausibility": _PLAUSIBLE + "scarcity and price limits."}
        return [
            self._gate_closure(),
            self._step(
                names.solution,
                self._out("result", solved, "python"),
                self._checks(names.solution, scarcity | history),
                lambda steps, frozen, watcher: steps.solution(frozen, watcher),
                names.orders,
                names.capacities,
            ),
            self._step(
                names.validation,
                self._out("result", "The independent verdict on the stored result.", "python"),
                self._checks(names.validation, {name: CHECKS[name] for name in checks_of(self._session)}, True)
                + self._checks(
                    names.validation,
                    {} if self._session == CONTINUOUS else {TIE_RULES: "It follows our own tie rules."},
                ),
                lambda steps, solution, _: steps.validation(solution),
                names.solution,
            ),
            self._step(
                names.publication,
                self._out("revision", "A new revision, for the public, the TSOs and each NEMO.", "duckdb", "parquet"),
                [],
                lambda steps, validated, _: steps.publication(validated),
                names.validation,
            ),
        ]

    def _out(self, stage: str, description: str, *kinds: str) -> dg.AssetOut:
        holds = {"session": self._session, "stage": stage}
        return dg.AssetOut(description=description, group_name=self._group, metadata=holds, kinds=set(kinds))

    def _checks(self, asset: str, checks: dict[str, str], blocking: bool = False) -> list[dg.AssetCheckSpec]:
        return [check_spec(name, asset, text, self._days, blocking) for name, text in checks.items()]

    def _gate_closure(self) -> dg.AssetsDefinition:
        names, continuous = self._names, self._session == CONTINUOUS
        outs = {
            names.capacities: "Zones, lines and the capacity on offer, with what earlier sessions have taken of it.",
            names.orders: "The day's events, frozen." if continuous else "The order books, frozen at gate closure.",
        }
        checks = []
        for name in outs:
            checks += self._checks(name, {"contracts": "pandera: each table, and the tables together."}, True)
            checks += self._checks(name, {} if continuous else {"plausibility": _PLAUSIBLE + "the day as a whole."})

        @dg.multi_asset(
            name=f"{self._session.lower()}_gate_closure",
            outs={name: self._out("input", text, "polars") for name, text in outs.items()},
            deps=[Names(before).publication for before in SESSION_NAMES[: SESSION_NAMES.index(self._session)][-1:]],
            check_specs=checks,
            partitions_def=self._days,
            can_subset=True,  # which makes the checks optional: a session that is idle has none to report
        )
        def gate_closure(context: dg.AssetExecutionContext, intake: dg.ResourceParam[Intake]) -> Iterator[Any]:
            steps = Steps(context, self._session, intake)
            yield from _selected(context, steps, steps.gate_closure())

        return gate_closure

    def _step(
        self, name: str, out: dg.AssetOut, checks: list[dg.AssetCheckSpec], step: Step, upstream: str, *deps: str
    ) -> dg.AssetsDefinition:
        @dg.multi_asset(
            name=name,
            outs={name: out},
            ins={"given": dg.AssetIn(upstream)},
            deps=deps,
            check_specs=checks,
            partitions_def=self._days,
            can_subset=True,
        )
        def asset(
            context: dg.AssetExecutionContext,
            intake: dg.ResourceParam[Intake],
            watcher: dg.ResourceParam[Watcher | None],
            given: Any,
        ) -> Iterator[Any]:
            steps = Steps(context, self._session, intake)
            made = steps.idle(given, name) if isinstance(given, Idle) else step(steps, given, watcher)
            yield from _selected(context, steps, made)

        return asset


def _selected(context: dg.AssetExecutionContext, steps: Steps, made: Iterator[Any]) -> Iterator[Any]:
    """What the run asked for. An error that no step foresaw raises an alert as well."""
    try:
        for each in made:
            if isinstance(each, dg.Output):
                wanted = each.output_name in context.op_execution_context.selected_output_names
            else:
                wanted = dg.AssetCheckKey(each.asset_key, each.check_name) in context.selected_asset_check_keys
            if wanted:
                yield each
    except dg.Failure:
        raise
    except Exception as error:
        steps.alert("no result", f"{context.op_def.name} failed: {error}")
        raise
