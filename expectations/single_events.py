"""The contracts on `events`, for one event at a time, as the live service gets them.

They are at least as strict as those on a table, so a journal of events that pass can always be read again.
"""

from datetime import datetime
from typing import Annotated, Any, Literal, NotRequired, cast

from pydantic import (
    AfterValidator,
    ConfigDict,
    Field,
    StringConstraints,
    TypeAdapter,
    ValidationError,
    WithJsonSchema,
    with_config,
)
from typing_extensions import TypedDict

from expectations.event_rules import EARLIEST, LATEST, NEEDED, OF_ANY_EVENT, USED
from expectations.rules import LARGEST_NUMBER
from market.calendar import MARKET_TIME, day_minutes
from market.session import Session
from market.tables.events import ACTIONS, EVENTS, ORDER_ACTIONS
from market.tables.schema import INTEGER, MOMENT, NUMBER, Column
from market.transforms.handover import DIRECT

Event = dict[str, Any]
LONGEST_NAME = 100
_OWN_NAMES = ("order_id", "basket", "event_id")
_PLAIN = r"^[^\s\p{C}|](?:[^\p{C}\p{Zl}\p{Zp}|]*[^\s\p{C}|])?$"
_NEEDS = {action: {name for name, actions in NEEDED.items() if action in actions} for action in ACTIONS}
_TAKES = {action: {*OF_ANY_EVENT, *used} for action, used in USED.items()}


def _microseconds(at: datetime) -> int:
    if at.tzinfo is None:
        at = at.replace(tzinfo=MARKET_TIME)
        if at.utcoffset() != at.replace(fold=1).utcoffset():
            raise ValueError("the clocks change in that hour, so it needs an offset")
    if not EARLIEST <= at <= LATEST:
        raise ValueError("it is too far from today")
    return round(at.timestamp() * 1e6)


def _type_of(column: Column) -> Any:
    if column.choices and column.dtype != INTEGER:
        return Literal[tuple(column.choices)]
    if column.dtype == MOMENT:
        return Annotated[datetime, AfterValidator(_microseconds)]
    if column.dtype in (NUMBER, INTEGER):
        limits = Field(ge=-LARGEST_NUMBER if column.at_least is None else column.at_least, le=LARGEST_NUMBER)
        return Annotated[float if column.dtype == NUMBER else int, limits]
    if column.name in _OWN_NAMES:
        text = WithJsonSchema({"type": "string", "maxLength": LONGEST_NAME})
        return Annotated[str, StringConstraints(pattern=_PLAIN, max_length=LONGEST_NAME), text]
    return Annotated[str, StringConstraints(max_length=10 * LONGEST_NAME)]


def _sent_event() -> Any:
    columns = (column for column in EVENTS.columns if column.name not in ("time", "party"))
    fields: dict[str, Any] = {
        c.name: NotRequired[Annotated[_type_of(c) | None, Field(description=c.doc)]] for c in columns
    }
    sent = cast(Any, TypedDict)("Event", fields | {"action": Literal[ACTIONS]})
    return with_config(ConfigDict(extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True))(sent)


SENT_EVENT: TypeAdapter[Event] = TypeAdapter(_sent_event())


class Refused(Exception):
    """An event cannot be understood, or is not its sender's to send."""


class SingleEvents:
    """`nemos` are those that a halt may name."""

    def __init__(self, session: Session) -> None:
        lines, elements = session["lines"], session["flow_based"].select("cnec", "region").unique()
        self._base, self._day_minutes = session.header.mtu_minutes, day_minutes(session.header.delivery_day)
        self._minutes = dict(session["zones"].select("zone", "mtu_minutes").rows())
        self._meshed = set(lines.filter(kind="flow_based")["line"])
        self._factors = set(elements.join(session["zones"], on="region").select("cnec", "zone").rows())
        hubs = session["hubs"]
        self.nemos = {*hubs["nemo"], *hubs["hub"], *session["events"]["hub"].unique(), *self._minutes}
        self._known = {
            "line": {line for line in lines["line"] if not line.startswith(DIRECT)},  # those are ours, and in no file
            "line_set": set(session["line_sets"]["line_set"]),
            "cnec": set(elements["cnec"]),
            "nemo": self.nemos,
        }

    def admit(self, sent: Any) -> Event:
        """Without its empty cells, with its unit of time filled in, and with times as microseconds; or `Refused`."""
        try:
            given = SENT_EVENT.validate_python(sent)
        except ValidationError as error:
            raise Refused(_in_words(error.errors(include_url=False)[0])) from None
        # The market counts in millionths.
        event: Event = {
            name: round(cell, 6) if type(cell) is float else cell for name, cell in given.items() if cell is not None
        }
        action, zone = event["action"], event.get("zone")
        if not event.keys() >= _NEEDS[action]:
            raise Refused(f"{min(_NEEDS[action] - event.keys())}: is empty, but {action} needs it")
        if not event.keys() <= _TAKES[action]:
            raise Refused(f"{min(event.keys() - _TAKES[action])}: is not used by {action}")
        if zone is not None and zone not in self._minutes:
            raise Refused(f"zone: unknown zone '{zone}'")
        if action == "add" or action not in ORDER_ACTIONS:
            self._place_in_the_day(event)
        if action not in ORDER_ACTIONS:
            self._check_operation(event)
        return event

    def _place_in_the_day(self, event: Event) -> None:
        minutes = event.get("mtu_minutes", self._minutes.get(event.get("zone"), self._base))
        if minutes not in (15, 30, 60) or minutes < self._base:
            raise Refused(f"mtu_minutes: must be 15, 30 or 60, and no finer than the session's {self._base}")
        if "period" in event:
            event["mtu_minutes"], count = minutes, self._day_minutes // minutes
            if not 1 <= event["period"] <= count + 1 - event.get("periods", 1):
                raise Refused(f"period: is outside the day, which has {count} of {minutes} minutes")

    def _check_operation(self, event: Event) -> None:
        for name, known in self._known.items():
            if name in event and event[name] not in known:
                raise Refused(f"{name}: unknown {name.replace('_', ' ')} '{event[name]}'")
        if event["action"] in ("halt", "resume") and len(event.keys() & {"zone", "line", "nemo", "period"}) != 1:
            raise Refused(f"{event['action']} needs exactly one of zone, line, nemo and period")
        if event["action"] != "capacity":
            return
        for broken, cause in (
            (len(event.keys() & {"line", "line_set", "cnec"}) != 1, "needs exactly one of line, line_set and cnec"),
            (("cnec" in event) != ("ram" in event or "ptdf" in event), "cnec goes together with ram or ptdf"),
            (("zone" in event) != ("ptdf" in event), "zone and ptdf go together"),
            (
                "zone" in event and (event.get("cnec"), event["zone"]) not in self._factors,
                "the zone is of another region",
            ),
            (
                ("cnec" in event) == ("forward" in event or "backward" in event),
                "only a line or a set has, and needs, forward or backward",
            ),
            (event.get("line") in self._meshed, "a flow_based line has no capacity"),
            (event.get("forward", 2e9) + event.get("backward", 2e9) < 0, "no flow fits forward and backward"),
        ):
            if broken:
                raise Refused(f"capacity: {cause}")


def _in_words(error: Any) -> str:
    name = str(error["loc"][0])[:LONGEST_NAME] if error["loc"] else "event"
    causes = {
        "extra_forbidden": "is given by the market" if name in EVENTS.schema else "no such column",
        "string_pattern_mismatch": "must not be empty, begin or end with a space, or hold a | or a control character",
        "dict_type": "must be a JSON object",
    }
    return f"{name}: {causes.get(error['type'], error['msg'].removeprefix('Value error, ').removeprefix('Input '))}"
