"""Curtailment of price-taking orders.

A zone is short when its own orders cannot serve its price takers. A zone's own orders come first: it is curtailed by
no more than it is short. Zones that are short together and share curtailment pool that allowance, and their
curtailment ratios are made equal as far as the network allows.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from solvers.auction.model.build import Model
from solvers.auction.numerics.arrays import Flags, Floats, Ints, Matrix, in_rows, sum_by, terms, total
from solvers.auction.numerics.optimal_face import OptimalFace
from solvers.auction.relaxation.one_way import held_to_one_way, solve_one_way
from solvers.auction.relaxation.point import NodeSolver
from solvers.auction.settlement.candidate import TIE, Candidate

CURTAILED = 1e-6  # MW
SETTLED = 1e-3  # MW
ROUNDING = (1e-9, 1e-7, 1e-5)  # MW by which floors give way, as little as lets them hold: it leaves traces of flow
MOST_ROUNDS, PATIENT_ROUNDS = 100, 4
LEAPS = (64, 16, 4, 1)


@dataclass(frozen=True)
class PriceTakers:
    """One entry for each node and side that has price takers. `accepted` is a matrix over the program's columns."""

    node: Ints
    sells: Flags
    offered: Floats
    accepted: Matrix

    def curtailed(self, values: Floats) -> Floats:
        return np.maximum(self.offered - self.accepted @ values[: self.accepted.shape[1]], 0)

    def only(self, kept: Flags) -> "PriceTakers":
        return PriceTakers(self.node[kept], self.sells[kept], self.offered[kept], self.accepted[kept])


def price_takers(model: Model, upper: Floats) -> PriceTakers:
    lots = model.lots
    taking = np.flatnonzero(lots.price_taking)
    span, node = model.grid.covered(lots.zone[taking], lots.first[taking], lots.width[taking])
    lot = taking[span]
    keys, entry = np.unique(2 * node + lots.sells[lot], return_inverse=True)
    accepted = terms(entry, lots.column[lot], 1, len(keys))
    takers = PriceTakers(keys // 2, keys % 2 == 1, accepted @ upper[: accepted.shape[1]], accepted)
    return takers.only(takers.offered > 0)


class Curtailment:
    """The curtailment of some price takers, as variables of a face whose first variables are the program's columns.

    `quantities` are the books'.
    """

    def __init__(
        self, model: Model, optimal_face: OptimalFace, takers: PriceTakers, quantities: Floats | None = None
    ) -> None:
        grid, count = model.grid, len(takers.node)
        self._optimal_face, self._takers, self._width = optimal_face, takers, grid.node_width[takers.node]
        self._first, self._zone = grid.node_first[takers.node], grid.node_zone[takers.node]
        self.variables = optimal_face.add(takers.curtailed(optimal_face.values), 0, np.inf)
        optimal_face.allow(total(takers.accepted, terms(np.arange(count), self.variables, 1, count)), 0, 0)
        self._quantities = model.books.demand if quantities is None else quantities
        self._model, self._shares = model, grid.zones["share_curtailment"].to_numpy()[self._zone]
        self._hour = self._first * grid.minutes // 60

    def least(self) -> bool:
        return self._optimal_face.minimise(self.variables, self._width)

    def own_orders_first(self, values: Floats) -> bool:
        """Zones of different MTUs can only share within an hour, so that is what a pool spans."""
        optimal_face, short = self._optimal_face, _shortage(self._model, self._takers, values, self._quantities)
        alone = -1 - np.arange(len(short))
        keys, group = np.unique(
            np.where(self._pooled(values), 2 * self._hour + self._takers.sells, alone), return_inverse=True
        )
        count = len(keys)
        beyond = sum_by(group, (optimal_face.values[self.variables] - short) * self._width, count)
        excess = optimal_face.add(np.maximum(beyond, 0), 0, np.inf)
        rows = total(terms(group, self.variables, self._width, count), terms(np.arange(count), excess, -1, count))
        optimal_face.allow(rows, -np.inf, np.maximum(-beyond, 0))
        return optimal_face.minimise(excess, np.where(keys < 0, 2, 1))

    def _pooled(self, values: Floats) -> Flags:
        return (_shortage(self._model, self._takers, values, self._quantities) > CURTAILED) & self._shares

    def equal_ratios(self) -> bool:
        return self._optimal_face.approach(self.variables, self._width / self._takers.offered, 0)

    def least_worst_ratios(self, values: Floats) -> None:
        """Lower each period's worst pooled ratio as far as it goes, then the worst of the others, and so on."""
        optimal_face, offered = self._optimal_face, self._takers.offered
        waiting = np.flatnonzero(self._pooled(values))
        while len(waiting):
            _, group = np.unique(2 * self._first[waiting] + self._takers.sells[waiting], return_inverse=True)
            ratio, rows = (
                1000 * optimal_face.values[self.variables[waiting]] / offered[waiting],
                np.arange(len(waiting)),
            )
            worst = np.zeros(group.max() + 1)
            np.maximum.at(worst, group, ratio)
            level = optimal_face.add(worst, 0, np.inf)
            headroom = optimal_face.add(worst[group] - ratio, 0, np.inf)
            weights = [1000 / offered[waiting], np.ones(len(rows)), -np.ones(len(rows))]
            optimal_face.allow(terms(rows, [self.variables[waiting], headroom, level[group]], weights, len(rows)), 0, 0)
            # A thousandth of a huge zone's orders is many MW, and what one MW does to its ratio must still show.
            optimal_face.minimise(level, max(offered[waiting].max() / 1000, 1))
            settled = ~optimal_face.free[headroom] | (optimal_face.values[level[group]] <= 1e-9)
            waiting = waiting[~settled] if settled.any() else waiting[:0]


def _shortage(model: Model, takers: PriceTakers, values: Floats, quantities: Floats) -> Floats:
    """What each entry's price takers would lack if only their zone's curve orders of that period served them.

    Every other order depends on more than this period's price, and counts as it is accepted.
    """
    program, grid, books, lots = model.program, model.grid, model.books, model.lots
    own_books, own_lots = (each.width == grid.width[each.zone] for each in (books, lots))
    own_lots &= lots.linked == 0
    lacking = np.zeros(len(takers.node))
    for sells in (True, False):
        mw, wanting = np.where(program.energy != 0, values, 0), lots.sells == sells
        mw[lots.column] = np.where(
            wanting & lots.price_taking, 0, np.where(own_lots, lots.quantity * ~wanting, mw[lots.column])
        )
        supplied = np.where(own_books, 0 if sells else books.curves.total, quantities) - books.demand
        given = (program.injection.T @ mw + books.injection.T @ supplied) / grid.node_width
        given -= model.fixed_exports[grid.node_zone, grid.node_first]
        lacking += (takers.sells == sells) * (takers.offered + (1 if sells else -1) * given[takers.node])
    return np.clip(lacking, 0, takers.offered)


def share_in_regions(model: Model, relaxation: NodeSolver, candidate: Candidate) -> Candidate:
    """In a flow-based region, surplus alone would send scarce energy to the zones with the kindest PTDFs. So where
    one is curtailed, the curtailment rules come first, and surplus is maximised with their outcome as a floor.
    """
    grid = model.grid
    if not model.regions:
        return candidate
    takers, scarce, ruled = price_takers(model, candidate.upper), np.empty(0, np.int64), candidate
    meshed = grid.zones["region"].is_not_null().to_numpy()[grid.node_zone[takers.node]]
    hour = grid.node_first[takers.node] * grid.minutes // 60
    # Orders that the sharing leaves alone follow the new prices, and what they then bring must be shared too.
    for rounds in range(MOST_ROUNDS):
        scarce = np.union1d(scarce, hour[meshed & (takers.curtailed(ruled.point.values) > CURTAILED)])
        if not len(scarce):
            break
        start, sharing = replace(ruled, lower=candidate.lower), takers.only(np.isin(hour, scarce))
        before, values = start.point.values, _shared_one_way(model, start, sharing, scarce)
        if rounds and np.abs(sharing.curtailed(values) - sharing.curtailed(before)).max() <= SETTLED:
            break
        # Where each round brings only a little more, the floors leap ahead in the same direction, if they can.
        leaps = [values + leap * (values - before) for leap in LEAPS if rounds >= PATIENT_ROUNDS and rounds % 2]
        floored = (_with_floors(model, relaxation, start, sharing, each, values) for each in (*leaps, values))
        if not (shared := next(filter(None, floored), None)):
            break
        ruled = shared
    return ruled


def _shared_one_way(model: Model, start: Candidate, takers: PriceTakers, scarce: Ints) -> Floats:
    values = _shared(model, start, takers, scarce)
    while (held := held_to_one_way(model.program, values, start.upper, start.point.values)) is not None:
        start = replace(start, upper=held)
        values = _shared(model, start, takers, scarce)
    return values


def _with_floors(
    model: Model, relaxation: NodeSolver, start: Candidate, takers: PriceTakers, floors: Floats, shared: Floats
) -> Candidate | None:
    """The most surplus with the takers served as in `floors`, if they can be. Lines keep their `shared` direction.

    The merit order may yet move volume between a zone's lots, but together they never take less.
    """
    lower, served = start.lower.copy(), np.unique(takers.accepted.indices)
    least, most = floors[served], start.upper[served]
    for rounding in ROUNDING if floors is shared else ROUNDING[:1]:
        lower[served] = np.where(least >= most - 1e-7, most, np.clip(least - rounding, 0, most))
        point, upper = solve_one_way(model.program, relaxation, lower, start.upper, shared)
        if point:
            return replace(start, lower=lower, upper=upper, point=point)
    return None


def _shared(model: Model, candidate: Candidate, takers: PriceTakers, scarce: Ints) -> Floats:
    """The program's columns when the curtailment rules alone decide the `scarce` hours.

    Other hours stay as they are. Coarse curves would lose by following a single period, so they move only at the money.
    """
    grid, program, books, point = model.grid, model.program, model.books, candidate.point
    lower, upper = candidate.lower, candidate.upper
    elsewhere = ~np.isin(grid.node_first * grid.minutes // 60, scarce)
    frozen = program.exposure @ elsewhere > 0
    price, fine = books.prices(point.prices), books.width <= grid.width[books.zone]
    least = np.where(fine, 0, books.curves.quantity_at(books.all, price - TIE, False))
    most = np.where(fine, books.curves.total, books.curves.quantity_at(books.all, price + TIE, True))
    frozen_books = books.injection @ elsewhere > 0
    optimal_face = OptimalFace(mostly_determined=False)
    optimal_face.add(point.values, np.where(frozen, point.values, lower), np.where(frozen, point.values, upper))
    optimal_face.add(point.quantities, *(np.where(frozen_books, point.quantities, end) for end in (least, most)))
    supply = in_rows(books.injection.T, len(program.row_lower))
    activity = program.matrix @ point.values + supply @ point.quantities
    equal = program.row_lower == program.row_upper
    down, up = np.where(equal, 0, program.row_lower - activity), np.where(equal, 0, program.row_upper - activity)
    optimal_face.allow(sparse.hstack([program.matrix, supply]), down, up)
    curtailment = Curtailment(model, optimal_face, takers, point.quantities)
    curtailment.own_orders_first(point.values)
    curtailment.least_worst_ratios(point.values)
    curtailment.least()
    curtailment.equal_ratios()
    return optimal_face.values[: len(lower)]
