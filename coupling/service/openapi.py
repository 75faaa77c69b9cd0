"""The service's OpenAPI description, from the definitions of its tables."""

from importlib.metadata import version
from typing import Any

from coupling.service.limits import MOST_BYTES, MOST_EVENTS
from expectations.single_events import SENT_EVENT
from market.tables.schema import FLAG, INTEGER, NUMBER, TEXT
from market.tables.trading import LOCAL_VIEW

_TYPES = {TEXT: "string", NUMBER: "number", INTEGER: "integer", FLAG: "boolean"}
_REFUSALS = {
    "400": "The request cannot be understood.",
    "401": "The token is missing, unknown or revoked.",
    "404": "The day is not open.",
    "413": f"The request has over {MOST_EVENTS:,} events or {MOST_BYTES:,} bytes.",
    "429": "The party is over its rate. Nothing was taken.",
    "503": "The day is being opened. Send the same request again.",
}


def _object(required: int, **properties: Any) -> dict[str, Any]:
    typed = {name: kind if isinstance(kind, dict) else {"type": kind} for name, kind in properties.items()}
    return {"type": "object", "properties": typed, "required": list(typed)[:required]}


def _list(items: dict[str, Any]) -> dict[str, Any]:
    return {"type": "array", "items": items}


def _json(schema: dict[str, Any]) -> dict[str, Any]:
    return {"content": {"application/json": {"schema": schema}}}


def _parameter(name: str, place: str, required: bool, **schema: Any) -> dict[str, Any]:
    return {"name": name, "in": place, "required": required, "schema": schema}


def _operation(summary: str, answer: dict[str, Any], *parameters: dict[str, Any]) -> dict[str, Any]:
    refusals = {code: {"description": words, **_json(_object(1, error="string"))} for code, words in _REFUSALS.items()}
    responses = {"200": {"description": "Done.", **_json(answer)}} | refusals
    return {"summary": summary, "parameters": list(parameters), "responses": responses}


def description() -> dict[str, Any]:
    day, after = (
        _parameter("day", "path", True, type="string", format="date"),
        _parameter("after", "query", False, type="integer", minimum=0),
    )
    trades = _list(_object(3, order_id="string", price="number", quantity="number", toll="number", cancelled="boolean"))
    answer = _object(
        4,
        sequence=["integer", "null"],
        status={"enum": ["accepted", "rejected"]},
        reason=["string", "null"],
        trades=trades,
        repeated="boolean",
        allocated="number",
    )
    level = {column.name: {"type": _TYPES[column.dtype], "description": column.doc} for column in LOCAL_VIEW.columns}
    events = _operation("Send events. They are on disk before they are answered.", _list(answer), day)
    events["requestBody"] = {"required": True, **_json(_list(SENT_EVENT.json_schema()) | {"maxItems": MOST_EVENTS})}
    zone = _parameter("zone", "query", True, type="string")
    stream = "A WebSocket of the caller's trades and orders, of local views, and of capacities."
    return {
        "openapi": "3.1.0",
        "info": {"title": "Continuous trading", "version": version("market-coupling")},
        "components": {"securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
        "security": [{"token": []}],
        "paths": {
            "/days/{day}/events": {"post": events},
            "/days/{day}/view": {
                "get": _operation("A zone's local view.", _list(_object(len(level), **level)), day, zone)
            },
            "/days/{day}/trades": {
                "get": _operation("The caller's own trades, in execution order.", trades, day, after)
            },
            "/days/{day}/stream": {
                "get": _operation(stream, {"type": "object"}, day, after, zone | {"required": False})
            },
            "/days": {
                "get": _operation(
                    "The caller, and the open days.", _object(3, party="string", role="string", days="array")
                )
            },
            "/health": {
                "get": _operation("Whether every day is open.", _object(2, status="string", days="object"))
                | {"security": []}
            },
        },
    }
