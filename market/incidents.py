"""What went wrong: incidents, which a result carries with it, and alerts, which are sent to people."""

import hashlib
from dataclasses import dataclass
from datetime import date

from market.tables.schema import FLAG, INTEGER, MOMENT, TEXT, Column, Table, optional

DEFAULT_CAPACITY, BORDER_DECOUPLED = "default capacity", "border decoupled"
PARTIAL_DECOUPLING, LONGER_CALCULATION, FULL_DECOUPLING = "partial decoupling", "longer calculation", "full decoupling"
DECOUPLINGS = (BORDER_DECOUPLED, PARTIAL_DECOUPLING, FULL_DECOUPLING)
REJECTED_EVENTS, KEPT_EVENTS, DELAYED_EVENTS = "rejected events", "kept events", "delayed events"
LIMITED_ORDERS = "limited orders"
_KINDS = (
    DEFAULT_CAPACITY,
    LONGER_CALCULATION,
    *DECOUPLINGS,
    REJECTED_EVENTS,
    KEPT_EVENTS,
    DELAYED_EVENTS,
    LIMITED_ORDERS,
)
FAILURES = ("contract", "no result", "validation")
ALERT_KINDS = (
    *FAILURES,
    "implausible",
    "fallback",
    "deadline",
    "threshold",
    "indicators",
    "price limit",
    "stale",
    "damage",
    "inbox",
    "service",
)


@dataclass(frozen=True)
class Incident:
    """A fallback that was applied. A result that has any is degraded."""

    kind: str
    subject: str
    cause: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.kind}, {self.subject}: {self.cause}; {self.remedy}"


@dataclass(frozen=True)
class Alert:
    """Alerts that say the same of the same session are one, however often it is run."""

    kind: str
    delivery_day: date
    session: str
    message: str
    demo: bool = False

    @property
    def name(self) -> str:
        return hashlib.sha256(repr((self.kind, self.delivery_day, self.session, self.message)).encode()).hexdigest()[
            :20
        ]

    @property
    def title(self) -> str:
        return f"{self.kind}: {self.session} {self.delivery_day}" + (" (demo data, invented)" if self.demo else "")


INCIDENTS = Table(
    "incidents",
    "Every fallback, in the current revision and in those that it replaced.",
    (
        Column("revision", INTEGER, "The publication that it belongs to."),
        Column("kind", TEXT, "The fallback.", choices=_KINDS),
        Column("subject", TEXT, "The line, region, order book or session."),
        Column("cause", TEXT, "What went wrong."),
        Column("remedy", TEXT, "What was done about it."),
    ),
)

EXCLUDED_ORDERS = Table(
    "excluded_orders",
    "The rows of order tables that were kept out of a session.",
    (
        Column("file", TEXT, "The file that held it."),
        Column("row", INTEGER, "Its data row there, from 1."),
        optional("order_id", TEXT, "The order's or the block's name."),
        optional("zone", TEXT, "Its zone."),
        optional("hub", TEXT, "Its hub."),
        Column("reason", TEXT, "Why.", choices=("late", "decoupled", "rejected", "limited")),
        optional("cause", TEXT, "What is wrong with a rejected event."),
    ),
)

ALERTS = Table(
    "alerts",
    "Every alert.",
    (
        Column("alert", TEXT, "Its name, which a receiver gets as well."),
        Column("raised_at", MOMENT, "When it was first raised."),
        Column("kind", TEXT, "See the [runbook](operations.md#alerts).", choices=ALERT_KINDS),
        Column("message", TEXT, "What happened."),
        Column("pending", FLAG, "Whether it has yet to be sent."),
        optional("given_up", TEXT, "The receivers that never got it, and why."),
        optional("acknowledged_at", MOMENT, "When someone took it on."),
        optional("closed_at", MOMENT, "When its cause was corrected."),
    ),
)
