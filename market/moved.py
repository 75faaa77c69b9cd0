"""Import paths of earlier releases. Each still gives the very same module or object, from its new place."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

# A `module` that moved, or a `module:name` that moved on its own or was renamed.
MOVED = {
    "assets.checking": "operation.checking",
    "assets.comparing": "operation.comparing",
    "assets.earlier": "operation.carry_over",
    "assets.intake": "operation.intake",
    "assets.monitoring": "monitoring.state",
    "assets.options": "operation.options",
    "assets.oversight": "assets.indicators",
    "assets.oversight:oversight": "assets.indicators:indicator_assets",
    "assets.post_coupling": "operation.post_coupling",
    "assets.reporting": "operation.reporting",
    "assets.reporting:write_study": "monitoring.reporting:write_study",
    "assets.reporting:write_yearly_reports": "monitoring.reporting:write_yearly_reports",
    "assets.solving": "operation.solving",
    "assets.sources": "operation.sources",
    "assets.steps:late_alert": "operation.alerting:late_alert",
    "assets.studies": "monitoring.studies",
    "assets.studies.bench": "monitoring.studies.sample",
    "assets.studies.bench:Bench": "monitoring.studies.sample:Sample",
    "assets.studies.candidate": "monitoring.studies.candidate",
    "assets.studies.changes": "monitoring.studies.changes",
    "assets.studies.products": "monitoring.studies.products",
    "assets.studies.reruns": "monitoring.studies.reruns",
    "assets.studies.scalability": "monitoring.studies.scalability",
    "formats.cells": "formats.parsing.cells",
    "formats.content": "formats.parsing.content",
    "formats.files": "formats.parsing.files",
    "formats.headers": "formats.parsing.headers",
    "formats.limits": "formats.parsing.limits",
    "formats.moments": "formats.parsing.moments",
    "formats.numbers": "formats.parsing.numbers",
    "formats.publishers.importing": "formats.importing.sorting",
    "formats.publishers.merging": "formats.importing.merging",
    "formats.tables": "formats.parsing.tables",
    "market.allocated": "market.transforms.allocated",
    "market.balancing_tables": "market.tables.balancing",
    "market.catalogue": "market.monitoring.catalogue",
    "market.change_requests": "market.monitoring.change_requests",
    "market.datasets": "market.monitoring.datasets",
    "market.decoupling": "market.transforms.decoupling",
    "market.demo": "market.demo.day_ahead",
    "market.demo_intraday": "market.demo.intraday",
    "market.events": "market.tables.events",
    "market.growth": "market.transforms.growth",
    "market.handover": "market.transforms.handover",
    "market.inheritance": "market.transforms.inheritance",
    "market.initial_values": "market.transforms.initial_values",
    "market.inputs": "market.tables.inputs",
    "market.joint": "market.transforms.co_optimisation",
    "market.joint:Joint": "market.transforms.co_optimisation:CoOptimised",
    "market.joint:is_joint": "market.transforms.co_optimisation:is_co_optimised",
    "market.measures": "market.monitoring.measures",
    "market.monitoring": "market.monitoring.outcomes",
    "market.products": "market.monitoring.products",
    "market.reserved": "market.transforms.reserved",
    "market.results": "market.tables.results",
    "market.schema": "market.tables.schema",
    "market.senders": "market.transforms.senders",
    "market.trading": "market.tables.trading",
    "market.usage": "monitoring.usage",
    "market.window": "market.transforms.delivery_window",
    "operation.intake:POLL_S": "operation.records.gate:POLL_S",
    "pipelines.cli": "coupling.cli.main",
    "pipelines.commands": "coupling.cli",
    "pipelines.commands.auction": "coupling.cli.auction",
    "pipelines.commands.audit": "coupling.cli.audit",
    "pipelines.commands.console": "coupling.cli.console",
    "pipelines.commands.continuous": "coupling.cli.continuous",
    "pipelines.commands.exchange": "coupling.cli.exchange",
    "pipelines.commands.monitoring": "coupling.cli.monitoring",
    "pipelines.commands.options": "coupling.cli.options",
    "pipelines.commands.queries": "coupling.cli.queries",
    "pipelines.commands.sessions": "coupling.sessions",
    "pipelines.commands.sessions:admitted_auction": "coupling.sessions:as_auction",
    "pipelines.commands.sessions:admitted_continuous": "coupling.sessions:as_continuous",
    "pipelines.commands.sessions:admitted_session": "coupling.sessions:read",
    "pipelines.commands.startup": "pipelines.startup",
    "pipelines.commands.timeline": "coupling.cli.timeline",
    "pipelines.receivers": "operation.alerting",
    "solvers.auction.arrays": "solvers.auction.numerics.arrays",
    "solvers.auction.estimate": "solvers.auction.relaxation.estimate",
    "solvers.auction.face": "solvers.auction.numerics.optimal_face",
    "solvers.auction.face:Face": "solvers.auction.numerics.optimal_face:OptimalFace",
    "solvers.auction.finish": "solvers.auction.relaxation.finish",
    "solvers.auction.linear_form": "solvers.auction.relaxation.linear_form",
    "solvers.auction.model.activation:keep_room": "solvers.auction.model.activation:keep_headroom",
    "solvers.auction.model.lines:room": "solvers.auction.model.lines:headroom",
    "solvers.auction.quadratic": "solvers.auction.numerics.quadratic",
    "solvers.auction.relaxation": "solvers.auction.relaxation.warm_lp",
    "solvers.auction.search.mending": "solvers.auction.search.repair",
    "solvers.auction.search.mending:mend": "solvers.auction.search.repair:repair",
    "solvers.auction.simplex": "solvers.auction.numerics.simplex",
    "solvers.auction.start": "solvers.auction.relaxation.start",
    "solvers.auction.windows": "solvers.auction.relaxation.windows",
    "solvers.continuous.kernel.door": "solvers.continuous.kernel.entry_point",
    "solvers.continuous.kernel.native": "solvers.compiled.native",
    "solvers.validation.blocks": "solvers.validation.orders.blocks",
    "solvers.validation.complex_orders": "solvers.validation.orders.complex_orders",
    "solvers.validation.curves": "solvers.validation.orders.curves",
    "solvers.validation.links": "solvers.validation.orders.links",
    "solvers.validation.ties": "solvers.validation.settlement.priorities",
    "sql.indicators.sets": "monitoring.sets",
}
_LOST_NAMES = {old.partition(":")[0] for old in MOVED if ":" in old}


class _Alias(Loader):
    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = _with_former_names(import_module(MOVED[module.__name__]), module.__name__)


class _Extended(Loader):
    """For a module that is still there, but has lost names to others or has become a package."""

    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: ModuleType) -> None:
        self._loader.exec_module(module)
        _with_former_names(module, module.__name__)


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Any = None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name in MOVED and not _became_a_package(name):
            return ModuleSpec(name, _Alias())
        if (name in MOVED or name in _LOST_NAMES) and (spec := PathFinder.find_spec(name, path)):
            spec.loader = _Extended(spec.loader)
            return spec
        return None


def _became_a_package(name: str) -> bool:
    return MOVED.get(name, "").startswith(f"{name}.")


def _with_former_names(module: ModuleType, old: str) -> ModuleType:
    otherwise = vars(module).get("__getattr__")

    def former(name: str) -> Any:
        if new := MOVED.get(f"{old}:{name}"):
            return getattr(import_module(new.partition(":")[0]), new.partition(":")[2])
        if f"{old}.{name}" in MOVED:
            return import_module(f"{old}.{name}")
        if _became_a_package(old) and not name.startswith("_") and not PathFinder.find_spec(name, module.__path__):
            return getattr(import_module(MOVED[old]), name)
        if otherwise:
            return otherwise(name)
        raise AttributeError(f"module '{module.__name__}' has no attribute '{name}'")

    vars(module)["__getattr__"] = former
    return module


sys.meta_path.insert(0, _Finder())
