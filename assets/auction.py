"""An auction's timeline: capacities and orders in, solved, validated, published."""

import time
from collections.abc import Iterator
from datetime import date
from functools import partial
from typing import Any

import dagster as dg

from assets import metadata
from assets.sources import Source
from expectations.suites import expect_capacities, expect_orders, expect_result
from formats.result_folder import write_result
from market.faults import BadInput
from market.inputs import NETWORK_TABLES, ORDER_TABLES
from market.results import PUBLIC_TABLES
from market.settings import settings_for
from solvers.auction.clearing import clear
from solvers.auction.search.limits import Limits
from solvers.outcomes import NoResult
from solvers.progress import Watcher, every
from solvers.validation.validator import validate
from sql.store import Ref, Store


class SearchLimits(dg.Config):
    """Leave them empty for the limits of the settings."""

    time_limit_s: float | None = None
    node_limit: int | None = None
    solution_limit: int | None = None


class Auction:
    """The assets of one auction, such as `sdac_orders` and `sdac_publication`."""

    def __init__(self, session: str, group: str, days: dg.PartitionsDefinition) -> None:
        self._session, self._group, self._days = session, group, days
        self.capacities, self.orders, self.solution, self.validation, self.publication = (
            f"{session.lower()}_{noun}" for noun in ("capacities", "orders", "solution", "validation", "publication")
        )

    def assets(self) -> list[dg.AssetsDefinition]:
        return [self._input(), self._solution(), self._validation(), self._publication()]

    def _described(self, stage: str, description: str, *kinds: str) -> dict[str, Any]:
        holds = {"session": self._session, "stage": stage}
        return {"description": description, "group_name": self._group, "metadata": holds, "kinds": set(kinds)}

    def _check(self, asset: str, name: str, description: str, blocking: bool = False) -> dg.AssetCheckSpec:
        return dg.AssetCheckSpec(name, asset=asset, description=description, blocking=blocking)

    def _input(self) -> dg.AssetsDefinition:
        """One step stores both, so that a fault in either leaves the store as it was."""
        outs = {
            self.capacities: "Zones, lines, capacities and flow-based domains, as the TSOs sent them.",
            self.orders: "The order books, frozen at gate closure.",
        }
        checks = [
            self._check(name, "contracts", "pandera: each table, and the tables together.", True) for name in outs
        ]
        checks += [self._check(name, "plausibility", "Great Expectations: the day as a whole.") for name in outs]

        @dg.multi_asset(
            name=f"{self._session.lower()}_gate_closure",
            outs={name: dg.AssetOut(**self._described("input", text, "polars")) for name, text in outs.items()},
            check_specs=checks,
            partitions_def=self._days,
        )
        def gate_closure(
            context: dg.AssetExecutionContext, source: dg.ResourceParam[Source], store: dg.ResourceParam[Store]
        ) -> Iterator[Any]:
            try:
                session = source.session(date.fromisoformat(context.partition_key), self._session)
            except BadInput as error:
                of_orders = [fault for fault in error.faults if fault.table in {table.name for table in ORDER_TABLES}]
                yield metadata.contract_check(self.orders, of_orders)
                yield metadata.contract_check(self.capacities, [f for f in error.faults if f not in of_orders])
                raise dg.Failure(str(error), allow_retries=False) from None
            frozen = store.freeze(session)
            for name, tables, expect in (
                (self.capacities, NETWORK_TABLES, expect_capacities),
                (self.orders, ORDER_TABLES, expect_orders),
            ):
                yield dg.Output(frozen, name, metadata.of_input(session, tables) | {"frozen as": frozen.name})
                yield metadata.contract_check(name, [], session.warnings)
                yield metadata.plausibility_check(name, expect(session))

        return gate_closure

    def _solution(self) -> dg.AssetsDefinition:
        @dg.asset(
            name=self.solution,
            ins={"orders": dg.AssetIn(self.orders)},
            deps=[self.capacities],
            check_specs=[self._check(self.solution, "plausibility", "Great Expectations: scarcity and price limits.")],
            partitions_def=self._days,
            **self._described("result", "Prices, volumes and flows of the highest surplus found.", "python"),
        )
        def solution(
            context: dg.AssetExecutionContext,
            config: SearchLimits,
            store: dg.ResourceParam[Store],
            watcher: dg.ResourceParam[Watcher | None],
            orders: Ref,
        ) -> Iterator[Any]:
            started, session = time.perf_counter(), store.load_session(orders)
            settings = settings_for(session.header)
            limits = Limits.by_default(settings, config.time_limit_s, config.node_limit, config.solution_limit)
            try:
                result = clear(session, limits, settings, watcher or _logger(context), time.perf_counter() - started)
            except NoResult as error:
                raise dg.Failure(str(error), allow_retries=False) from None
            shown = metadata.of_prices(session.header, result) | metadata.of_search(result)
            yield dg.Output(store.put_result(orders, result, settings), metadata=shown)
            yield metadata.plausibility_check(self.solution, expect_result(session, result))

        return solution

    def _validation(self) -> dg.AssetsDefinition:
        @dg.asset(
            name=self.validation,
            ins={"solution": dg.AssetIn(self.solution)},
            check_specs=[
                self._check(self.validation, "within_tolerance", "Every market and network rule holds.", True)
            ],
            partitions_def=self._days,
            **self._described("result", "The independent validator's verdict on the stored result.", "python"),
        )
        def validation(store: dg.ResourceParam[Store], solution: Ref) -> Iterator[Any]:
            started, (source, settings) = time.perf_counter(), store.provenance(solution)
            session = store.load_session(source)
            verdict = validate(session, store.load_result(solution), settings)
            violations = [str(violation) for violation in verdict.violations]
            store.put_verdict(solution, violations)
            yield dg.Output(
                solution, metadata=metadata.of_verdict(session.header, verdict, settings, time.perf_counter() - started)
            )
            broken = {"unmet": "; ".join(violations)} if violations else {}
            yield dg.AssetCheckResult(passed=verdict.valid, metadata={"result": solution.name} | broken)

        return validation

    def _publication(self) -> dg.AssetsDefinition:
        @dg.asset(
            name=self.publication,
            ins={"validated": dg.AssetIn(self.validation)},
            partitions_def=self._days,
            **self._described(
                "revision", "The validated result, as a new revision of the history.", "duckdb", "parquet"
            ),
        )
        def publication(store: dg.ResourceParam[Store], validated: Ref) -> dg.Output[Ref]:
            revision = store.publish(validated, partial(write_result, tables=PUBLIC_TABLES))
            shown = metadata.of_prices(store.header(validated), store.load_result(validated))
            return dg.Output(
                revision,
                metadata=shown
                | {"revision": int(revision.name), "folder": dg.MetadataValue.path(store.path(revision))},
            )

        return publication


def _logger(context: dg.AssetExecutionContext) -> Watcher:
    return every(10, lambda progress: context.log.info(str(progress)))
