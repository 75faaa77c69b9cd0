"""Europe's electricity market coupling.

    day = coupling.read("folder")
    result = coupling.clear(day, time_limit=60)
    result["prices"], result.plot()

Each command of `coupling` is a function of its name here, with `import_files` for `import`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

# Each name is imported at its first use, so that `import coupling` loads neither polars nor Dagster.
_HOMES = {
    "coupling.assessments": ("Report", "assess", "report", "reruns"),
    "coupling.auctions": ("clear", "explain", "export", "verify"),
    "coupling.continuous": ("match", "view"),
    "coupling.errors": ("AlertWarning", "BadArgument", "InputWarning"),
    "coupling.publishers": ("compare", "fetch", "import_files"),
    "coupling.results": ("Result", "Trading"),
    "coupling.scenarios": ("ScenarioResult", "scenario"),
    "coupling.serving": ("serve", "token"),
    "coupling.sessions": ("Session", "read", "session"),
    "coupling.stores": ("Replay", "alerts", "check", "history", "replay", "sql", "withdraw"),
    "coupling.timeline": ("run", "ui", "user"),
    "coupling.upkeep": ("Status", "init", "prune", "site", "status"),
    "market.faults": ("BadInput",),
    "solvers.outcomes": ("Infeasible", "NoResult"),
    "solvers.validation.verdict": ("Verdict",),
    "sql.bundles": ("DamageWarning", "StoreError"),
}
__all__ = [
    "AlertWarning",
    "BadArgument",
    "BadInput",
    "DamageWarning",
    "Infeasible",
    "InputWarning",
    "NoResult",
    "Replay",
    "Report",
    "Result",
    "ScenarioResult",
    "Session",
    "Status",
    "StoreError",
    "Trading",
    "Verdict",
    "alerts",
    "assess",
    "check",
    "clear",
    "compare",
    "explain",
    "export",
    "fetch",
    "history",
    "import_files",
    "init",
    "match",
    "prune",
    "read",
    "replay",
    "report",
    "reruns",
    "run",
    "scenario",
    "serve",
    "session",
    "site",
    "sql",
    "status",
    "token",
    "ui",
    "user",
    "verify",
    "view",
    "withdraw",
]

if TYPE_CHECKING:
    from coupling.assessments import Report, assess, report, reruns
    from coupling.auctions import clear, explain, export, verify
    from coupling.continuous import match, view
    from coupling.errors import AlertWarning, BadArgument, InputWarning
    from coupling.publishers import compare, fetch, import_files
    from coupling.results import Result, Trading
    from coupling.scenarios import ScenarioResult, scenario
    from coupling.serving import serve, token
    from coupling.sessions import Session, read, session
    from coupling.stores import Replay, alerts, check, history, replay, sql, withdraw
    from coupling.timeline import run, ui, user
    from coupling.upkeep import Status, init, prune, site, status
    from market.faults import BadInput
    from solvers.outcomes import Infeasible, NoResult
    from solvers.validation.verdict import Verdict
    from sql.bundles import DamageWarning, StoreError
else:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(module), name)
        raise AttributeError(f"module 'coupling' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return __all__
