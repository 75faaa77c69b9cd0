"""Settle a candidate: its volumes by the tie rules, and its prices if it has any that are valid."""

from dataclasses import dataclass

from solvers.auction.model.build import Model
from solvers.auction.numerics.arrays import Flags
from solvers.auction.relaxation.point import NodeSolver
from solvers.auction.settlement.candidate import Candidate
from solvers.auction.settlement.curtailment import share_in_regions
from solvers.auction.settlement.prices import Prices, ValidPrices, surely_at_a_loss
from solvers.auction.settlement.priorities import follows_priority, serve_by_priority
from solvers.auction.settlement.pun import release_pun, settle_pun
from solvers.auction.settlement.volumes import Volumes, settle_volumes


@dataclass(frozen=True)
class Solution:
    """`model` is the one that was given, unless curve orders had to be taken out of it."""

    on: Flags
    volumes: Volumes
    prices: Prices
    surplus: float
    model: Model


def apply_market_rules(model: Model, relaxation: NodeSolver, candidate: Candidate) -> Candidate | None:
    """The rules that overrule surplus. The same candidate comes back if none applies."""
    ruled = _rule_on_energy(model, relaxation, candidate)
    if not ruled or not model.reserves:
        return ruled
    ruled = serve_by_priority(model, model.reserves, relaxation, ruled)
    return ruled if follows_priority(model, model.reserves, ruled.point.values) else None


def _rule_on_energy(model: Model, relaxation: NodeSolver, candidate: Candidate) -> Candidate | None:
    if not model.lots.pun.any():
        return share_in_regions(model, relaxation, candidate)
    settled = settle_pun(model, relaxation, candidate)
    settled = None if settled is None else share_in_regions(model, relaxation, settled)
    release_pun(model, relaxation)
    return settled


def settle(model: Model, candidate: Candidate) -> Solution | None:
    """None if the candidate has no valid prices."""
    # The income of a minimum income order depends on how ties fall. No other order's profit does.
    volumes = settle_volumes(model, candidate) if model.has_income_conditions else None
    values = candidate.point.values if volumes is None else volumes.values
    if surely_at_a_loss(model, candidate, values):
        return None
    valid = ValidPrices(model, candidate)
    if not valid.exist_for(values):
        return None
    if volumes is None:
        volumes = settle_volumes(model, candidate)
    prices = valid.nearest_to_mid_points(volumes.values, volumes.quantities)
    return Solution(candidate.on, volumes, prices, model.surplus(volumes.values, volumes.quantities), model)
