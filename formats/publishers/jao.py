"""JAO's flow-based domains and its tables of borders."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import polars as pl

from formats.publishers import virtual_hubs
from formats.publishers.delivery import Choices, Delivery, File, by_day, label_of, refusal, refuse
from formats.publishers.entsoe import domains
from formats.publishers.jao_answers import BORDER, FLAGS, NAMES, PTDF, Answer, read_answer, refuse_missing_pages
from market.calendar import MARKET_TIME
from market.eic import CODES, zone_named

REGION = "Core"
TABLES = CAPACITIES, EXCHANGES, LONG_TERM = "capacities", "exchanges", "long-term"
_MAXIMA = "maxima"
_IN_A_NAME = {
    _MAXIMA: "max",
    LONG_TERM: r"(?<![a-z])lta(?![a-z])|long.?term",
    CAPACITIES: "(?<![a-z])atc|atc(?![a-z])|capacit",
}
_IN_A_NAME |= {EXCHANGES: "exchange|schedule|flow"}


def read(files: list[File], choices: Choices) -> Iterator[Delivery]:
    """A domain may come in several pages, so all of a region's files make one."""
    answers, regions = [read_answer(file, choices) for file in files], defaultdict(list)
    for answer in answers:
        if answer.family == PTDF:
            regions[virtual_hubs.region_of(answer.members) or REGION].append(answer)
    if choices.region and len(regions) > 1:
        raise refusal("--region", f"names one region, and the files are of {' and '.join(regions)}")
    for region, own in regions.items():
        refuse_missing_pages(own)
        yield from _domain(own, choices.region or region, choices)
    refuse_missing_pages(tables := [answer for answer in answers if answer.family == BORDER])
    for answer in tables:
        yield from _borders(answer, choices)


def _with_resolution(rows: pl.DataFrame) -> pl.DataFrame:
    """Nothing but a day's times says what it is."""
    minutes, day = pl.col("start").dt.minute(), pl.col("start").dt.convert_time_zone(MARKET_TIME.key).dt.date()
    step = pl.when((minutes % 30 != 0).any().over(day)).then(15).when((minutes != 0).any().over(day)).then(30)
    return rows.with_columns(mtu_minutes=step.otherwise(60).cast(pl.Int64))


def _hub(name: str, choices: Choices) -> str:
    return zone_named(
        name.upper() if virtual_hubs.is_hub(name.upper()) and name.count("_") < 2 else name, choices.zones
    )


def _domain(answers: list[Answer], region: str, choices: Choices) -> Iterator[Delivery]:
    label, parts = label_of(answer.label for answer in answers), [_bounding(answer, choices) for answer in answers]
    rows = pl.concat({repr(part.rows()): part for part in parts}.values(), how="diagonal")
    if rows.is_empty():
        raise refusal(label, "holds no presolved row")
    notes, swiss = [], PTDF + zone_named("CH", choices.zones)
    if swiss in rows.columns and virtual_hubs.region_of(answers[0].members) == REGION:
        notes += ["Switzerland is not in Core, so its PTDFs are left out."] * bool((rows[swiss] != 0).any())
        rows = rows.drop(swiss)
    hubs = [name.removeprefix(PTDF) for name in rows.columns if name.startswith(PTDF)]
    if unknown := [
        hub for hub in hubs if hub not in (*CODES, *choices.zones.values()) and not virtual_hubs.is_hub(hub)
    ]:
        notes.append(
            f"These hubs are not known, and stay at zero until they get orders or a line: {', '.join(unknown)}."
        )
    for delivery in domains(label, _with_resolution(rows), region):
        yield replace(delivery, notes=tuple(notes))


def _bounding(answer: Answer, choices: Choices) -> pl.DataFrame:
    """Core marks the rows that bound its domain as presolved, and the Nordic region as non-redundant."""
    label, rows = answer.label, answer.rows.with_columns(bounds=pl.coalesce(FLAGS))
    if not rows["bounds"].count():
        raise refusal(label, "has neither presolved nor nonRedundant, so it is no final domain")
    refuse(label, rows, pl.col("bounds").is_null(), "is empty", column="presolved")
    rows = rows.filter("bounds")
    refuse(label, rows, pl.col("ram").is_null(), "is empty", column="ram")
    name = pl.coalesce(NAMES[0], pl.concat_str(NAMES[1:], separator=" / ", ignore_nulls=True)).replace("", "unnamed")
    return rows.select(
        "row", "start", "ram", cnec=name, **{PTDF + _hub(hub, choices): PTDF + hub for hub in answer.members}
    )


def _borders(answer: Answer, choices: Choices) -> Iterator[Delivery]:
    label, parts = answer.label, []
    refuse(label, answer.rows, ~pl.col("start").is_first_distinct(), "{} is repeated", "datetimeutc")
    for border in answer.members:
        start, end = _ends(label, border, choices)
        own = _with_resolution(answer.rows).select("row", "start", "mtu_minutes", value=BORDER + border)
        parts.append(own.drop_nulls().with_columns(from_zone=pl.lit(start), to_zone=pl.lit(end)))
    rows, notes = pl.concat(parts), []
    on_hubs = pl.col("from_zone", "to_zone").is_in([hub for ends in virtual_hubs.INNER_CABLES for hub in ends])
    if (left := rows.filter(pl.any_horizontal(on_hubs))).height:
        named = ", ".join(sorted({*left["from_zone"], *left["to_zone"]}))
        notes.append(f"{label}: the borders of {named} are left out, since the domain bounds its own cables.")
    if (rows := rows.filter(~pl.any_horizontal(on_hubs))).is_empty():
        raise refusal(label, "holds no data")
    table = choices.table or _which_table(label, rows)
    notes += [] if choices.table else [f"{label} is taken as {table}. JAO's tables look alike; --table names another."]
    name, value = {EXCHANGES: ("exchanges", "flow"), LONG_TERM: ("long_term_allocations", "capacity")}.get(
        table, ("borders", "capacity")
    )
    for day, own in by_day(label, rows.rename({"value": value})):
        yield Delivery(day, "jao", {name: own.drop("row")}, notes=tuple(notes))


def _ends(label: str, border: str, choices: Choices) -> tuple[str, str]:
    """A name may have an underscore itself, as DE_LU or DK1_SK do."""
    parts = border.split("_")
    ways = [[_hub("_".join(end), choices) for end in (parts[:cut], parts[cut:])] for cut in range(1, len(parts))]
    known = [way for way in ways if all(end in CODES or virtual_hubs.is_hub(end) for end in way)]
    if len(ways := known or ways) != 1:
        raise refusal(label, f"the column {BORDER}{border} does not name two zones")
    return ways[0][0], ways[0][1]


def _which_table(label: str, rows: pl.DataFrame) -> str:
    """By the file's name, or else by its figures: an exchange never runs both ways at once."""
    name = label.rpartition("/")[2].lower()
    table = next((table for table, sign in _IN_A_NAME.items() if re.search(sign, name)), None)
    pairs = {frozenset(ends) for ends in rows["from_zone", "to_zone"].unique().rows()}
    if table == _MAXIMA or any(pair <= set(virtual_hubs.CORE) for pair in pairs - virtual_hubs.CORE_BORDERS):
        advice = "import the domain, or say --table capacities to take them all the same"
        raise refusal(label, f"holds maximum exchanges, which are possible one at a time and not together; {advice}")
    both = rows.join(rows, left_on=["start", "from_zone", "to_zone"], right_on=["start", "to_zone", "from_zone"])
    both_ways = both.filter(pl.col("value") > 0, pl.col("value_right") > 0).height
    if table == EXCHANGES and both_ways:
        raise refusal(label, "is named as exchanges, but some run both ways at once; say which it is with --table")
    return table or (EXCHANGES if both.height and not both_ways and (rows["value"] > 0).any() else CAPACITIES)
