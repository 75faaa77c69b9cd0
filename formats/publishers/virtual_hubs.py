"""The virtual hubs of the Core and Nordic domains, and the cables that they are the ends of.

A hub has no orders. Without a line it stays at zero, and so does its cable.
"""

from collections.abc import Collection, Iterable, Mapping

from market.eic import CODES, zone_named

CORE = ("AT", "BE", "CZ", "DE_LU", "FR", "HR", "HU", "NL", "PL", "RO", "SI", "SK")
NORDIC = ("DK1", "DK2", "FI", "NO1", "NO2", "NO3", "NO4", "NO5", "SE1", "SE2", "SE3", "SE4")
_CORE_BORDERS = (
    "AT-CZ AT-DE AT-HU AT-SI BE-DE BE-FR BE-NL CZ-DE CZ-PL CZ-SK DE-FR DE-NL DE-PL HR-HU HR-SI HU-RO HU-SI HU-SK PL-SK"
)
CORE_BORDERS = {frozenset(zone_named(end, {}) for end in border.split("-")) for border in _CORE_BORDERS.split()}
INNER_CABLES = (
    ("ALDE", "ALBE"),
    ("DK1_SK", "NO2_SK"),
    ("DK1_KS", "SE3_KS"),
    ("DK1_SB", "DK2_SB"),
    ("DK1_ST", "DK2_ST"),
    ("FI_FS", "SE3_FS"),
    ("SE3_SWL", "SE4_SWL"),
)
_LEAVING_NORDIC = {"DK1_CO": "NL", "DK1_DE": "DE", "DK2_KO": "DE", "FI_EL": "EE", "NO2_ND": "NL", "NO2_NK": "DE"}
_LEAVING_NORDIC |= {"SE4_BC": "DE", "SE4_NB": "LT", "SE4_SP": "PL"}
UNBOUNDED_MW = 10_000.0  # for a cable that the domain bounds


def region_of(hubs: Iterable[str]) -> str | None:
    zones = {zone_named(hub, {}) for hub in hubs}
    core, nordic = (len(zones.intersection(region)) for region in (CORE, NORDIC))
    return "Nordic" if nordic > core else "Core" if core else None


def border_of(hub: str, own: Mapping[str, str]) -> tuple[str, str] | None:
    """For the end of a cable that leaves its region: its own zone, and that at the far end."""
    parts = hub.upper().split("_")
    if far := _LEAVING_NORDIC.get(hub.upper()):
        return zone_named(parts[0], own), zone_named(far, own)
    if len(parts) == 3 and zone_named(parts[0], {}) in CORE and zone_named(parts[1], {}) in CODES.keys() - CORE:
        return zone_named(parts[0], own), zone_named(parts[1], own)
    return None


def is_inner(hub: str) -> bool:
    return any(hub in ends for ends in INNER_CABLES)


def is_hub(name: str) -> bool:
    return is_inner(name) or border_of(name, {}) is not None


def cables(zones: Collection[str], own: Mapping[str, str]) -> dict[tuple[str, str], tuple[str, str]]:
    """The ends of each cable that has both among these zones, by the two zones or hubs that it is known by."""
    found: dict[tuple[str, str], tuple[str, str]] = {ends: ends for ends in INNER_CABLES if set(ends) <= set(zones)}
    hubs = {border: hub for hub in zones if (border := border_of(hub, own))}
    for one, other in map(sorted, hubs):
        ends = hubs.get((one, other), one), hubs.get((other, one), other)
        found |= {(one, other): ends} if set(ends) <= set(zones) else {}
    return found
