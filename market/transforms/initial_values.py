"""Ramps tie a day's first period to the last of the day before."""

from collections.abc import Mapping

import polars as pl

from market.session import Session
from market.terms import BY_PERIOD

_SUBJECTS = {
    "lines": ("line", "initial_flow"),
    "line_sets": ("line_set", "initial_flow"),
    "zones": ("zone", "initial_position"),
}


def _lacking(session: Session, name: str) -> pl.Expr:
    (key, column), ramped = _SUBJECTS[name], pl.any_horizontal(pl.col("^(daily_)?ramp_(up|down)$").is_not_null())
    by_period = session[BY_PERIOD[name][1]].filter(ramped)[key].implode()
    return pl.col(column).is_null() & (ramped | pl.col(key).is_in(by_period))


def lacks_initial_values(session: Session) -> bool:
    return any(session[name].select(_lacking(session, name).any()).item() for name in _SUBJECTS)


def final_values(
    session: Session, period: int, result: Mapping[str, pl.DataFrame] | None = None
) -> dict[str, pl.DataFrame]:
    """By table, the `value` that each line, set and zone has in a period: what came before, and any result's."""
    lines = [
        session.by_base_period("capacities").select("line", "period", value=pl.col("allocated") + pl.col("nominated"))
    ]
    zones = [session.by_base_period("position_limits").select("zone", "period", value="allocated")]
    if result is not None:
        lines.append(result["flows"].select("line", "period", value="flow"))
        zones.append(result["net_positions"].select("zone", "period", value="net_position"))
    flows, positions = (
        pl.concat(parts).filter(period=period).group_by(key).agg(pl.sum("value").round(9))
        for key, parts in (("line", lines), ("zone", zones))
    )
    members = session["line_set_members"].join(flows, on="line")
    sets = members.group_by("line_set").agg(value=pl.col("value").dot("direction").round(9))
    return {"lines": flows, "line_sets": sets, "zones": positions}


def starting_from(session: Session, values: Mapping[str, pl.DataFrame], origin: str | None = None) -> Session:
    """With an `origin`, only the ramps that lack an initial value get one, and `initial_from` says where from."""
    tables = {}
    for name, (key, column) in _SUBJECTS.items():
        rows = session[name].join(values[name], on=key, how="left", maintain_order="left")
        taken = pl.col("value").is_not_null() & (_lacking(session, name) if origin else True)
        tables[name] = rows.with_columns(
            pl.when(taken).then("value").otherwise(column).alias(column),
            initial_from=pl.when(taken).then(pl.lit(origin, pl.String)).otherwise("initial_from"),
        ).drop("value")
    return session.with_tables(**tables)


def without_carried_values(session: Session) -> Session | None:
    """The session with only the initial values that its own input gave; None if it has no others."""
    if not any(session[name]["initial_from"].count() for name in _SUBJECTS):
        return None
    given = pl.col("initial_from").is_null()
    return session.with_tables(
        **{
            name: session[name].with_columns(pl.when(given).then(pl.col(column, "initial_from")))
            for name, (_, column) in _SUBJECTS.items()
        }
    )


def initial_values(session: Session) -> list[float | None]:
    return [value for name, (_, column) in _SUBJECTS.items() for value in session[name][column].round(3)]
