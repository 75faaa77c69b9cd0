"""Counts, and the timings that Annex 4 Article 7 monitors.

An order's time runs from its timestamp until its trades, and those of any book that it crossed, are recorded. A replay
times each event's work, and adds the wait that it would have had behind those before it. For a day that was traded
live, the pipeline puts the service's own times in their place.
"""

from collections.abc import Mapping

import numpy as np
import polars as pl

from market.tables.trading import TradingSummary
from solvers.compiled.native import Array
from solvers.continuous.kernel.layout import Action
from solvers.continuous.records import Records


def summarise(records: Records, tables: Mapping[str, pl.DataFrame], timings: dict[str, float]) -> TradingSummary:
    exchange, action = records.exchange, np.ascontiguousarray(records.entries["action"])
    seconds = _with_waiting(records.entries["time"], exchange.market.nanoseconds[: len(action)])
    traded = exchange.trades["entry"]
    kinds = {"order": seconds[action <= Action.MODIFY], "trade": seconds[traded[action[traded] != Action.OPERATION]]}
    for kind, times in kinds.items():
        if len(times):
            timings |= {
                f"{kind}_mean": times.mean(),
                f"{kind}_p99": np.quantile(times, 0.99),
                f"{kind}_max": times.max(),
            }
    timings |= {
        "book_update_max": seconds.max(initial=0),
        "total": sum(timings[part] for part in ("reading", "matching", "post_coupling")),
    }
    trades, program = records.standing, exchange.market.router.program.shape[0]
    return TradingSummary(
        events=int(np.count_nonzero(exchange.queue.rows[: len(action)])),
        orders=tables["order_results"].height,
        rejected=int((tables["event_log"]["outcome"] == "rejected").sum()),
        trades=trades.height,
        traded_volume=round(float(tables["net_positions"]["sold"].to_numpy().sum()) * exchange.session.header.hours, 6),
        counts={
            "cancelled trades": len(records.operations.outcomes.cancelled),
            "cross-zonal trades": int((trades["buy_zone"] != trades["sell_zone"]).sum()),
            "trades in crossed books": int(trades["uncrossed"].sum()),
            "events from a checkpoint": exchange.taken_over,
            "linear programs": int(program["solved"]),
            "programs left to HiGHS": exchange.fallback.solved,
            "searches cut short": int(program["gave_up"]),
        },
        timings_s={name: round(float(value), 9) for name, value in timings.items()},
    )


def _with_waiting(stamped_us: Array, work_ns: Array) -> Array:
    """Seconds from each stamp to the end of its work, which starts when the one before has ended."""
    if not len(work_ns):
        return np.zeros(0)
    # How far the work done so far lags behind the clock. It is lowest where the queue last ran empty.
    lag = np.cumsum(work_ns) - work_ns - (stamped_us - stamped_us[-1]) * 1e3
    return (lag - np.minimum.accumulate(lag) + work_ns) / 1e9
