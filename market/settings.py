"""Dated settings: the built-in rules of `settings.toml`, then those of the file that COUPLING_SETTINGS names."""

import math
import os
import tomllib
from dataclasses import dataclass, field, fields
from datetime import date
from pathlib import Path
from typing import Any

from market.faults import BadInput, Fault
from market.session import SESSION_NAMES, Header

SETTINGS_VARIABLE = "COUPLING_SETTINGS"


def _setting(doc: str, positive: bool = True) -> Any:
    return field(metadata={"doc": doc, "positive": positive})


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


def settings_for(header: Header) -> Settings:
    """The settings that apply to a session on its delivery day."""
    files = [Path(__file__).with_name("settings.toml")]
    if own := os.environ.get(SETTINGS_VARIABLE):
        files.append(Path(own))
    values: dict[str, float] = {}
    for file in files:
        for rule in _rules(file):
            start, sessions = rule.pop("from", date.min), rule.pop("sessions", SESSION_NAMES)
            if start <= header.delivery_day and header.session in sessions:
                values |= {name: float(value) for name, value in rule.items()}
    return Settings(**values)


def _rules(path: Path) -> list[dict[str, Any]]:
    try:
        content = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise BadInput([Fault(str(path), f"cannot be read: {error}")]) from error
    rules = content.pop("rule", [])
    if content or not isinstance(rules, list) or not all(isinstance(rule, dict) for rule in rules):
        raise BadInput([Fault(str(path), "every setting belongs under a [[rule]] heading")])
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
    known = {setting.name: setting.metadata for setting in fields(Settings)}
    if name == "from":
        return None if type(value) is date else "must be a date, such as 2026-05-29"
    if name == "sessions":
        listed = isinstance(value, list) and all(session in SESSION_NAMES for session in value)
        return None if listed else f"must be a list out of {', '.join(SESSION_NAMES)}"
    if name not in known:
        return f"no such setting; there are {', '.join(known)}"
    if type(value) not in (int, float) or not math.isfinite(value):
        return "must be a number"
    return "must be above 0" if known[name]["positive"] and value <= 0 else None
