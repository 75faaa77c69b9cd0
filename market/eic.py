"""Energy Identification Codes of Europe's bidding zones, as ENTSO-E lists them."""

from collections.abc import Mapping

CODES = {
    "AL": "10YAL-KESH-----5",
    "AT": "10YAT-APG------L",
    "BA": "10YBA-JPCC-----D",
    "BE": "10YBE----------2",
    "BG": "10YCA-BULGARIA-R",
    "CH": "10YCH-SWISSGRIDZ",
    "CZ": "10YCZ-CEPS-----N",
    "DE_AT_LU": "10Y1001A1001A63L",
    "DE_LU": "10Y1001A1001A82H",
    "DK1": "10YDK-1--------W",
    "DK2": "10YDK-2--------M",
    "EE": "10Y1001A1001A39I",
    "ES": "10YES-REE------0",
    "FI": "10YFI-1--------U",
    "FR": "10YFR-RTE------C",
    "GB": "10YGB----------A",
    "GR": "10YGR-HTSO-----Y",
    "HR": "10YHR-HEP------M",
    "HU": "10YHU-MAVIR----U",
    "IT_CALA": "10Y1001C--00096J",
    "IT_CNOR": "10Y1001A1001A70O",
    "IT_CSUD": "10Y1001A1001A71M",
    "IT_NORD": "10Y1001A1001A73I",
    "IT_SARD": "10Y1001A1001A74G",
    "IT_SICI": "10Y1001A1001A75E",
    "IT_SUD": "10Y1001A1001A788",
    "LT": "10YLT-1001A0008Q",
    "LV": "10YLV-1001A00074",
    "ME": "10YCS-CG-TSO---S",
    "MK": "10YMK-MEPSO----8",
    "NL": "10YNL----------L",
    "NO1": "10YNO-1--------2",
    "NO2": "10YNO-2--------T",
    "NO3": "10YNO-3--------J",
    "NO4": "10YNO-4--------9",
    "NO5": "10Y1001A1001A48H",
    "PL": "10YPL-AREA-----S",
    "PT": "10YPT-REN------W",
    "RO": "10YRO-TEL------P",
    "RS": "10YCS-SERBIATSOV",
    "SE1": "10Y1001A1001A44P",
    "SE2": "10Y1001A1001A45N",
    "SE3": "10Y1001A1001A46L",
    "SE4": "10Y1001A1001A47J",
    "SEM": "10Y1001A1001A59C",
    "SI": "10YSI-ELES-----O",
    "SK": "10YSK-SEPS-----K",
}
IBERIA = "MIBEL"  # Spain and Portugal as one zone
_GERMAN_AREAS = ("10YDE-VE-------2", "10YDE-RWENET---I", "10YDE-EON------1", "10YDE-ENBW-----N", "10Y1001A1001A83F")
_ITALIAN = ("Calabria", "Centre-North", "Centre-South", "North", "Sardinia", "Sicily", "South")
_NAMES = {code: zone for zone, code in CODES.items()} | dict.fromkeys((*_GERMAN_AREAS, "DE", "DE-LU"), "DE_LU")
_NAMES |= {f"IT-{name}": zone for name, zone in zip(_ITALIAN, (z for z in CODES if z.startswith("IT_")), strict=True)}
_NAMES |= {"DE-AT-LU": "DE_AT_LU", "IE(SEM)": "SEM", "10YDOM-REGION-1V": "CWE"}


def zone_named(text: str, own: Mapping[str, str]) -> str:
    """The zone that a code or a publisher's name stands for. `own` goes by code, and comes first.

    What is not known stays as it is.
    """
    usual = _NAMES.get(text) or _NAMES.get(text.upper()) or (text.upper() if text.upper() in CODES else text)
    usual = text if text in own.values() else usual
    return own.get(text) or own.get(CODES.get(usual, "")) or usual


def is_eic(code: str) -> bool:
    """Whether it is written as one, and its check character is right."""
    from stdnum.eu import eic

    return len(code) == 16 and bool(eic.is_valid(code))
