"""Flow-based regions: positions sum to zero, are carried by the region's lines, and stay within the margins."""

import numpy as np
import polars as pl

from solvers.validation.choices import Choices
from solvers.validation.ledger import Array, Ledger
from solvers.validation.reserves import Reserves

WHOLE_SHARE = 1e4  # the long-term share counts in ten-thousandths, so that the volume tolerance suits it
# Moving the share or a right's use counts a hundredth of moving a position. If it were free, the rounding in the PTDFs
# would let thousands of MW of it gain a millionth of a MW, and that would pass for room in the network.
UNREPORTED = 0.01


def add_regions(ledger: Ledger, choices: Choices, rest: Array, reserves: Reserves | None) -> tuple[Array, Array]:
    """`rest` is what each zone's lines and fixed exchanges leave of its net position.

    Returns the zones that are in a region, and the numbers of their flow-based positions among the choices.
    """
    session, region_of = ledger.session, ledger.zones["region"]
    zones, position = np.flatnonzero(region_of.is_not_null()), np.zeros(rest.shape, int)
    position[zones] = choices.add(rest[zones], -np.inf, np.inf)
    lines = session["lines"].filter(kind="flow_based").sort("line")
    start, end = lines.select(ledger.zone_number("from_zone"), ledger.zone_number("to_zone")).to_numpy().T
    carried, flows = np.zeros(rest.shape), ledger.flows(lines)
    np.add.at(carried, start, flows)
    np.add.at(carried, end, -flows)
    # A piece's lines carry all but what the piece as a whole exchanges with the rest of its region.
    pieces, piece, beyond = session.pieces().filter("apart"), np.arange(len(rest)), np.zeros(rest.shape)
    own, first = pieces.select(ledger.zone_number("zone"), ledger.zone_number("piece")).to_numpy().T
    piece[own] = first
    np.add.at(beyond, first, rest[own])
    left, in_a_region = rest - carried, region_of.is_not_null().to_numpy()[:, None]
    excess = left - np.clip(left, np.minimum(beyond[piece], 0), np.maximum(beyond[piece], 0))
    ledger.check(
        "orders and flows do not balance", in_a_region & (np.abs(excess) > ledger.volume_tolerance), ledger.place
    )
    for name in region_of.drop_nulls().unique().sort():
        _limit_region(ledger, choices, name, np.flatnonzero((region_of == name).fill_null(False)), position, reserves)
    return zones, position[zones]


def _limit_region(
    ledger: Ledger, choices: Choices, name: str, zones: Array, position: Array, reserves: Reserves | None
) -> None:
    session = ledger.session
    total = choices.matrix(ledger.periods, (np.arange(ledger.periods), position[zones], 1))
    choices.limit(
        "flow-based positions do not sum to zero", total, 0, 0, lambda index: f"region {name}, period {index + 1}"
    )
    elements = session.by_base_period("flow_based").filter(region=name)
    period, ram, rows = elements["period"].to_numpy() - 1, elements["ram"].to_numpy(), np.arange(elements.height)
    ptdf = np.zeros((elements.height, len(ledger.names)))
    for zone in zones:
        if f"ptdf_{ledger.names[zone]}" in elements.columns:
            ptdf[:, zone] = elements[f"ptdf_{ledger.names[zone]}"].to_numpy()
    earlier = ledger.grid(session.by_base_period("pre_existing_exchanges"), "position")
    margin = ram - (ptdf * earlier.T[period]).sum(axis=1)
    margin[(ram >= 0) & (margin < 0)] = 0
    parts = [(rows[:, None], position[zones].T[period], ptdf[:, zones])]
    flow, reserved = choices.matrix(len(rows), *parts) @ choices.values, np.zeros(len(rows))

    def where(index: int) -> str:
        if index >= len(rows):
            return f"the long-term rights of region {name}, period {rights['period'][index - len(rows)]}"
        return f"{elements['cnec'][index]}, period {period[index] + 1}"

    if reserves:
        inside, (start, end) = np.flatnonzero((reserves.ways["region"] == name).fill_null(False)), reserves.ends()
        worst = np.maximum(ptdf[:, start[inside]] - ptdf[:, end[inside]], 0)
        parts.append((rows[:, None], reserves.allocated[inside].T[period], worst))
        taken = choices.matrix(len(rows), parts[-1])
        choices.limit("reserves above their cap", taken, -np.inf, reserves.cap(margin, region=name), where)
        reserved = taken @ choices.values
    _check_reported(ledger, elements, flow, margin, reserved)

    rights = session.by_base_period("long_term_allocations").filter(
        pl.col("from_zone").is_in([ledger.names[z] for z in zones])
    )
    rights, limits = rights.filter(pl.col("capacity") > 0), margin
    if rights.height:
        sender, receiver, when = (
            rights.select(ledger.zone_number("from_zone"), ledger.zone_number("to_zone"), pl.col("period") - 1)
            .to_numpy()
            .T
        )
        share = choices.add(
            np.zeros(ledger.periods), 0, np.isin(np.arange(ledger.periods), when) * WHOLE_SHARE, 0, UNREPORTED
        )
        used, within = (
            choices.add(np.zeros(rights.height), 0, np.inf, 0, UNREPORTED),
            len(rows) + np.arange(rights.height),
        )
        element, right = (
            choices.matrix(len(rows), (rows, period, 1))
            @ choices.matrix(rights.height, (np.arange(rights.height), when, 1)).T
        ).nonzero()
        parts += [
            (rows, share[period], margin / WHOLE_SHARE),
            (element, used[right], ptdf[element, receiver[right]] - ptdf[element, sender[right]]),
            (within, used, np.ones(rights.height)),
            (within, share[when], -rights["capacity"].to_numpy() / WHOLE_SHARE),
        ]
        limits = np.append(margin, np.zeros(rights.height))
        choices.fit(np.append(share, used), choices.matrix(len(limits), *parts), limits)
    choices.limit("margin exceeded", choices.matrix(len(limits), *parts), -np.inf, limits, where)


def _check_reported(ledger: Ledger, elements: pl.DataFrame, flow: Array, margin: Array, reserved: Array) -> None:
    if "cnec_results" not in ledger.result.tables:
        return
    keys, slack = ("region", "cnec", "period"), ledger.volume_tolerance
    rows = elements.select(*keys, actual=flow, left=margin - flow - reserved, taken=reserved).join(
        ledger.result["cnec_results"], on=keys, how="left"
    )
    right = ((pl.col("flow") - pl.col("actual")).abs() <= slack) & (
        (pl.col("remaining_margin") - pl.col("left")).abs() <= slack
    )
    ledger.check_rows("flow or margin of a network element misreported", rows.filter(~right.fill_null(False)), *keys)
    if "reserved_margins" in ledger.result.tables:
        said = rows.join(ledger.result["reserved_margins"], on=keys, how="left")
        differs = (pl.col("reserved").fill_null(0) - pl.col("taken")).abs() > slack
        ledger.check_rows("reserved capacity misreported", said.filter(differs), *keys)
    shadow = pl.col("shadow_price")
    wrong = (shadow < -ledger.price_tolerance) | ((shadow > ledger.price_tolerance) & (pl.col("left") > slack))
    relaxed = ledger.session.by_base_period("long_term_allocations")["period"].implode()
    ledger.check_rows(
        "shadow price on an element that has room", rows.filter(wrong, ~pl.col("period").is_in(relaxed)), *keys
    )
