"""Contract rules on zones and the network, across columns and across tables."""

from collections.abc import Iterator

import polars as pl

from expectations.rules import Rule, among, known, look_up, once_per_period, placed, rule, within_own_periods
from market.graph import islands
from market.session import Session

MESHED = pl.col("kind") == "flow_based"


def zones(session: Session) -> Iterator[Rule]:
    base = session.header.mtu_minutes
    yield rule("mtu_minutes", pl.col("mtu_minutes") < base, f"{{}} is finer than the session's {base}", "mtu_minutes")
    inverted = pl.col("min_price") >= pl.col("max_price")
    yield rule("min_price", inverted, "{} is not below max_price {}", "min_price", "max_price")


def lines(session: Session) -> Iterator[Rule]:
    yield from _ends(session, same_region=MESHED)
    for name in ("loss", "loss_backward", "tariff"):
        yield rule(name, MESHED & (pl.col(name) > 0), f"a flow_based line has no {name}")
    for name in ("ramp_up", "ramp_down", "default_forward", "default_backward", "min_stable_flow"):
        yield rule(name, MESHED & pl.col(name).is_not_null(), f"a flow_based line has no {name}")
    yield _leaves_a_flow("default_forward", "default_backward")
    if session["areas"].height:
        split = session["areas"].filter(pl.col("zone").is_duplicated())["zone"].implode()
        touches = pl.col("from_zone").is_in(split) | pl.col("to_zone").is_in(split)
        unplaced = touches & ~pl.col("line").is_in(session["area_lines"]["line"].drop_nulls().implode())
        yield rule("line", unplaced, "line '{}' ends in a zone of several areas, but area_lines lacks it", "line")


def capacities(session: Session) -> Iterator[Rule]:
    yield from _rated_line(session)
    yield once_per_period(session, "capacities", "line", unless=("priority",))
    yield _leaves_a_flow("forward", "backward")
    ends = (look_up(end, session["zones"], "zone", "mtu_minutes") for end in ("from_zone", "to_zone"))
    minutes = look_up("line", session["lines"].with_columns(minutes=pl.max_horizontal(ends)), "line", "minutes")
    for name in ("allocated", "nominated"):
        yield _steady(session, "capacities", name, "line", minutes)
    for name in ("loss", "loss_backward"):
        yield _steady(session, "capacities", name, "line", minutes, look_up("line", session["lines"], "line", name))


def flow_based(session: Session) -> Iterator[Rule]:
    yield known("region", session["zones"]["region"], "region")
    yield once_per_period(session, "flow_based", "region", "cnec")
    region_of = dict(session["zones"].select("zone", "region").iter_rows())
    for name in session["flow_based"].columns:
        if name.startswith("ptdf_"):
            zone, used = name.removeprefix("ptdf_"), pl.col(name) != 0
            foreign = used & pl.col("region").ne_missing(pl.lit(region_of.get(zone), pl.String))
            foreign &= pl.col("region").is_in([region for region in region_of.values() if region])
            yield rule(name, foreign, "'{}' is not a zone of region '{}'", pl.lit(zone), "region")


def fixed_exchanges(session: Session) -> Iterator[Rule]:
    yield within_own_periods(session)
    yield known("zone", session["zones"]["zone"], "zone")
    yield _steady(
        session, "fixed_exchanges", "export", "zone", look_up("zone", session["zones"], "zone", "mtu_minutes")
    )
    split = session["areas"].filter(pl.col("zone").is_duplicated())["zone"].implode()
    area_zone = look_up("area", session["areas"], "area", "zone")
    yield rule("area", pl.col("area").is_null() & pl.col("zone").is_in(split), "is needed: the zone has several areas")
    elsewhere = pl.col("area").is_not_null() & area_zone.ne_missing(pl.col("zone"))
    yield rule("area", elsewhere, "'{}' is not an area of zone '{}'", "area", "zone")


def pre_existing_exchanges(session: Session) -> Iterator[Rule]:
    yield known("zone", session["zones"].drop_nulls("region")["zone"], "flow-based zone")
    yield once_per_period(session, "pre_existing_exchanges", "zone")


def long_term_allocations(session: Session) -> Iterator[Rule]:
    yield from _ends(session, same_region=pl.lit(True))
    yield once_per_period(session, "long_term_allocations", "from_zone", "to_zone")


def line_sets(session: Session) -> Iterator[Rule]:
    empty = ~pl.col("line_set").is_in(session["line_set_members"]["line_set"].implode())
    yield rule("line_set", empty, "set '{}' has no rows in line_set_members", "line_set")


def line_set_members(session: Session) -> Iterator[Rule]:
    yield known("line_set", session["line_sets"]["line_set"], "line set")
    yield from _rated_line(session)


def line_set_capacities(session: Session) -> Iterator[Rule]:
    yield known("line_set", session["line_sets"]["line_set"], "line set")
    yield once_per_period(session, "line_set_capacities", "line_set")
    yield _leaves_a_flow("forward", "backward")


def position_limits(session: Session) -> Iterator[Rule]:
    yield known("zone", session["zones"]["zone"], "zone")
    yield once_per_period(session, "position_limits", "zone")
    inverted = pl.col("min_position") > pl.col("max_position")
    yield rule("min_position", inverted, "{} is above max_position {}", "min_position", "max_position")
    minutes = look_up("zone", session["zones"], "zone", "mtu_minutes")
    yield _steady(session, "position_limits", "allocated", "zone", minutes)


def areas(session: Session) -> Iterator[Rule]:
    yield known("zone", session["zones"]["zone"], "zone")
    clash = pl.col("area").is_in(session["zones"]["zone"].implode()) & (pl.col("area") != pl.col("zone"))
    yield rule("area", clash, "'{}' is the name of another zone", "area")
    inner = session["area_lines"].filter(pl.col("line").is_null()).select("from_area", "to_area")
    island = islands(session["areas"]["area"].drop_nulls(), inner.iter_rows())
    part = pl.col("area").replace_strict(island, default=None, return_dtype=pl.String)
    first = part.first().over("zone")
    yield rule("area", part != first, "no area_lines inside the zone join area '{}' to '{}'", "area", first)


def area_lines(session: Session) -> Iterator[Rule]:
    every_area = session.areas()
    yield known("line", session["lines"]["line"], "line")
    start, end = (look_up(name, every_area, "area", "zone") for name in ("from_area", "to_area"))
    for name, zone, line_end in (("from_area", start, "from_zone"), ("to_area", end, "to_zone")):
        yield known(name, every_area["area"], "area")
        wanted = look_up("line", session["lines"], "line", line_end)
        yield rule(name, zone != wanted, "area '{}' is not in the line's zone '{}'", name, wanted)
    yield rule("line", pl.col("line").is_null() & (start != end), "is needed: the areas lie in different zones")
    yield rule("to_area", pl.col("from_area") == pl.col("to_area"), "both ends are area '{}'", "to_area")


def _regions_covered(session: Session) -> Iterator[Rule]:
    gaps = _uncovered(session, "flow_based", "region", session["zones"]["region"])
    missing = pl.col("region").is_first_distinct() & gaps.is_not_null()
    yield rule("region", missing, "missing capacity: flow_based has no row for region '{}' in {}", "region", gaps)


def _lines_covered(session: Session) -> Iterator[Rule]:
    gaps = _uncovered(session, "capacities", "line", session["lines"]["line"])
    no_default = pl.col("default_forward").is_null() | pl.col("default_backward").is_null()
    missing = pl.col("kind").is_in(["ac", "dc"]) & no_default & gaps.is_not_null()
    yield rule("line", missing, "missing capacity: capacities has no row for line '{}' in {}", "line", gaps)


def _ends(session: Session, same_region: pl.Expr) -> Iterator[Rule]:
    names = session["zones"]["zone"]
    yield known("from_zone", names, "zone")
    yield known("to_zone", names, "zone")
    yield rule("to_zone", pl.col("from_zone") == pl.col("to_zone"), "both ends are zone '{}'", "to_zone")
    start, end = (look_up(name, session["zones"], "zone", "region") for name in ("from_zone", "to_zone"))
    exist = pl.all_horizontal(pl.col("from_zone", "to_zone").is_in(names.implode()))
    apart = same_region & exist & (start != end).fill_null(True)
    yield rule("to_zone", apart, "zones '{}' and '{}' are not in one flow-based region", "from_zone", "to_zone")


def _rated_line(session: Session) -> Iterator[Rule]:
    yield known("line", session["lines"]["line"], "line")
    meshed = look_up("line", session["lines"], "line", "kind") == "flow_based"
    yield rule("line", meshed, "'{}' is a flow_based line, which has no capacity", "line")


def _leaves_a_flow(forward: str, backward: str) -> Rule:
    cause = f"no flow fits: {forward} is {{}} and {backward} is {{}}"
    return rule(forward, pl.col(forward) + pl.col(backward) < 0, cause, forward, backward)


def _steady(
    session: Session, name: str, column: str, subject: str, minutes: pl.Expr, usual: pl.Expr | None = None
) -> Rule:
    """What a zone or line carries cannot change within its own MTU. Where no row says, it is the `usual`, or else 0."""
    width = (minutes // session.header.mtu_minutes).clip(1)
    rows = placed(session, name).with_columns(width=width, slot=(pl.col("period") - 1) // width)
    given = pl.col(column).sum() if usual is None else (pl.col(column) - usual.fill_null(-1)).fill_null(0).first()
    rows = rows.with_columns(total=given.over(subject, "period"))
    total, slot = pl.col("total"), (subject, "slot")
    partial = pl.col("period").n_unique().over(slot) < pl.col("width")
    varies = (total.max().over(slot) - total.min().over(slot) > 1e-9) | (partial & (total != 0))
    cause = f"varies within one {{}}-minute period of {subject} '{{}}'"
    return rule(column, among(rows.filter(varies)), cause, minutes, subject)


def _uncovered(session: Session, name: str, key: str, subjects: pl.Series) -> pl.Expr:
    """For each row's `key`, the base periods that table `name` does not cover, in words; null if it covers all."""
    covered = dict(placed(session, name).group_by(key).agg(pl.col("period").unique()).iter_rows())
    day = set(range(1, session.header.periods + 1))
    gaps = {subject: sorted(day.difference(covered.get(subject, ()))) for subject in subjects.drop_nulls()}
    words = {subject: _in_words(periods) for subject, periods in gaps.items() if periods}
    return pl.col(key).replace_strict(words, default=None, return_dtype=pl.String)


def _in_words(periods: list[int]) -> str:
    starts = [period for period in periods if period - 1 not in periods]
    ends = [period for period in periods if period + 1 not in periods]
    runs = [str(start) if start == end else f"{start}-{end}" for start, end in zip(starts, ends, strict=True)]
    return f"period{'s' if len(periods) > 1 else ''} {', '.join(runs)}"


NO_GAPS = {"zones": _regions_covered, "lines": _lines_covered}
RULES = {
    check.__name__: check
    for check in (
        zones,
        lines,
        capacities,
        flow_based,
        fixed_exchanges,
        pre_existing_exchanges,
        long_term_allocations,
        line_sets,
        line_set_members,
        line_set_capacities,
        position_limits,
        areas,
        area_lines,
    )
}
