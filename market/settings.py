"""Dated settings: the built-in rules of `settings.toml`, then those of the file that COUPLING_SETTINGS names."""

import math
import os
import tomllib
from copy import deepcopy
from dataclasses import dataclass, field, fields
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Any

from market.faults import BadInput, Fault
from market.session import SESSION_NAMES, Header
from market.timetable import is_time

SETTINGS_VARIABLE = "COUPLING_SETTINGS"


def _setting(doc: str, positive: bool = True, least: float = -math.inf, most: float = math.inf) -> Any:
    """A number, or a time of the timetable if the field is annotated as text."""
    return field(metadata={"doc": doc, "positive": positive, "least": least, "most": most})


def _duration(doc: str) -> Any:
    return _setting(doc, positive=False, least=0)


@dataclass(frozen=True)
class Settings:
    """The settings in force for one session."""

    min_price: float = _setting("Harmonised lowest price, EUR/MWh.", positive=False)
    max_price: float = _setting("Harmonised highest price, EUR/MWh.")
    price_tolerance: float = _setting("Tolerance of the validator on prices, EUR/MWh.")
    volume_tolerance: float = _setting("Tolerance of the validator on volumes, MW.")
    time_limit_s: float = _setting("The search stops after this long if it has a solution.")
    extended_time_limit_s: float = _setting("The search stops after this long even if it has none.")
    patience_s: float = _setting("Where no limit is given, the search also stops after this long without a gain.")
    delivery_from: str = _setting("The start of an auction's first period, on the hour.")
    gate_closure: str = _setting("When orders close. For SIDC, when the day's trading is over.")
    partial_decoupling: str = _setting("A live run waits until then for an order book that is missing or invalid.")
    results_due: str = _setting("A session that is not published by then raises an alert.")
    full_decoupling: str = _setting("A live run without a valid result by then clears each zone alone.")
    suspension_before_min: float = _duration("Cross-zonal continuous trading stops this long before an IDA closes.")
    suspension_after_min: float = _duration("It resumes this long afterwards.")
    cross_zonal_opening: str = _setting("When lines open for continuous trading.")
    cross_zonal_closure_min: float = _duration("Lines close this long before delivery.")
    local_closure_min: float = _duration("Continuous trading inside a zone closes this long before delivery.")
    cancellation_deadline_s: float = _duration("A trade can be cancelled for this long.")
    post_coupling_min: float = _setting("Post-coupling output is due this long after a period's gate closure.")
    capacity_updates_min: float = _duration("An IDA takes the updates and halts of this much of its suspension.")
    inbox_quiet_s: float = _duration(
        "A folder counts as completely written when nothing in it has changed for this long."
    )
    history_days: float = _setting("A day is compared with those stored among this many before it.")
    history_least_days: float = _setting("The comparison needs this many.")
    history_factor: float = _setting("Volumes may lie this many times above the highest, or below the lowest.")
    history_price_margin: float = _setting("Mean prices may lie this far outside their range, EUR/MWh.")
    recent_months: float = _setting("K: the months of the recent set, from 1 to 12.", least=1, most=12)
    extension_min: float = _setting("T: the extra minutes of the re-run that measures the surplus still to gain.")
    scalability_share: float = _setting("x: the share of days whose scalability indicator must be under y.", most=1)
    scalability_limit_s: float = _setting("y: the limit on the time to first solution, or on continuous orders' time.")
    scalability_mean_s: float = _setting("z: the limit on that indicator's mean.")
    usage_safeguard: float = _duration("What is added to an excess usage before it is cut, as a share of it.")
    deterioration_factor: float = _setting("A re-run indicator's recent mean may be this many times its earlier one.")
    surplus_gain_share: float = _duration("A gain from T more minutes under this share of the surplus is always met.")
    price_limit_share: float = _setting(
        "A price beyond this share of a harmonised limit counts towards moving it.", most=1
    )
    price_limit_days: float = _setting("A limit moves when that has happened on this many days of the window.", least=1)
    price_limit_window_days: float = _setting("The days of that window.", least=1)
    max_price_step: float = _setting("The highest price then rises by this much, EUR/MWh.")
    min_price_step: float = _setting("The lowest price then falls by this much, EUR/MWh.")
    assessment_days: float = _setting("Stored days in an assessment's sample.", least=1)

    def of_results(self) -> dict[str, Any]:
        """Those that a session's result can depend on, which are listed first."""
        names = list(vars(self))
        return {name: getattr(self, name) for name in names[: names.index("post_coupling_min")]}


def settings_for(header: Header, candidate: Path | None = None) -> Settings:
    """The settings that apply to a session on its delivery day, with a candidate's rules last."""
    values: dict[str, Any] = {}
    for file in (*_files(), *([candidate] if candidate else [])):
        for rule in _rules(file):
            start, sessions = rule.pop("from", date.min), rule.pop("sessions", SESSION_NAMES)
            if start <= header.delivery_day and header.session in sessions:
                values |= {name: float(value) if type(value) is int else value for name, value in rule.items()}
    return Settings(**values)


def dates_of_change() -> list[date]:
    """The first day, and each on which some rule comes into force."""
    return sorted({rule.get("from", date.min) for file in _files() for rule in _rules(file)})


def _files() -> list[Path]:
    own = os.environ.get(SETTINGS_VARIABLE)
    return [Path(__file__).with_name("settings.toml"), *([Path(own)] if own else [])]


_parsed = lru_cache(maxsize=8)(tomllib.loads)


def sections(heading: str) -> list[tuple[str, int, dict[str, Any]]]:
    """Each section under this heading, with its file and its number there."""
    return [(str(file), *section) for file in _files() for section in enumerate(_content(file).get(heading, []), 1)]


def _content(path: Path) -> dict[str, list[dict[str, Any]]]:
    try:
        content = deepcopy(_parsed(path.read_text(encoding="utf-8-sig")))
    except (OSError, ValueError) as error:
        raise BadInput([Fault(str(path), f"cannot be read: {error}")]) from error
    for heading, parts in content.items():
        if heading not in ("rule", "measure") or not isinstance(parts, list) or not all(type(p) is dict for p in parts):
            raise BadInput([Fault(str(path), "every setting belongs under a [[rule]] heading, or a [[measure]] one")])
    return content


def _rules(path: Path) -> list[dict[str, Any]]:
    rules = _content(path).get("rule", [])
    faults = [
        Fault(str(path), f"rule {number}, {name}: {cause}")
        for number, rule in enumerate(rules, 1)
        for name, value in rule.items()
        if (cause := _objection(name, value))
    ]
    if faults:
        raise BadInput(faults)
    return rules


def _objection(name: str, value: Any) -> str | None:
    known = {setting.name: setting for setting in fields(Settings)}
    if name == "from":
        return None if type(value) is date else "must be a date, such as 2026-05-29"
    if name == "sessions":
        listed = isinstance(value, list) and all(session in SESSION_NAMES for session in value)
        return None if listed else f"must be a list out of {', '.join(SESSION_NAMES)}"
    if name not in known:
        return f"no such setting; there are {', '.join(known)}"
    if known[name].type is str:
        if name == "delivery_from" and not (is_time(value) and value.startswith("D ") and value.endswith(":00")):
            return 'must be a whole hour of the delivery day, such as "D 12:00"'
        return None if is_time(value) else 'must be a time such as "D-1 12:00"'
    if type(value) not in (int, float) or not math.isfinite(value):
        return "must be a number"
    if value < known[name].metadata["least"]:
        return f"must be at least {known[name].metadata['least']:g}"
    if value > known[name].metadata["most"]:
        return f"must be at most {known[name].metadata['most']:g}"
    return "must be above 0" if known[name].metadata["positive"] and value <= 0 else None
