"""Hold a result to every market and network rule, within the tolerances of the settings."""

from dataclasses import replace

from market.session import Session
from market.settings import Settings, settings_for
from market.tables.results import Result
from market.transforms.co_optimisation import CoOptimised, is_co_optimised
from market.transforms.delivery_window import Window
from solvers.outcomes import SolverFailure
from solvers.validation.balancing_reports import check_balancing_reports
from solvers.validation.completeness import check_completeness
from solvers.validation.exchanges import check_exchanges
from solvers.validation.ledger import Ledger
from solvers.validation.network import check_network
from solvers.validation.orders.blocks import check_blocks
from solvers.validation.orders.complex_orders import check_complex_orders
from solvers.validation.orders.curves import check_curves
from solvers.validation.prices import check_prices
from solvers.validation.reference_prices import check_reference_prices
from solvers.validation.reported import check_reported
from solvers.validation.settlement.hubs import check_hub_flows
from solvers.validation.settlement.prices import check_capped_prices, check_mid_points
from solvers.validation.settlement.priorities import check_ties
from solvers.validation.settlement.volumes import check_flows, check_identical_orders, check_volumes
from solvers.validation.verdict import Verdict


def validate(session: Session, result: Result, settings: Settings | None = None, tie_rules: bool = False) -> Verdict:
    """Whether a result, ours or anyone's, is valid. That it is also the best is for its bound to show.

    With `tie_rules`, the verdict also names those of our own that a valid result departs from.
    """
    settings = settings or settings_for(session.header)
    window = Window(session, settings)
    co_optimised, result = CoOptimised(window.session), window.inward(result)
    ledger = Ledger(co_optimised.session, co_optimised.inward(result), settings)
    verdict = _validate(ledger, Ledger(window.session, result, settings) if co_optimised.applies else ledger, tie_rules)
    violations, departures = (
        tuple(replace(v, rule=v.rule + window.note) for v in each) for each in (verdict.violations, verdict.departures)
    )
    return Verdict(violations, verdict.surplus, departures)


def _validate(ledger: Ledger, energy: Ledger, tie_rules: bool) -> Verdict:
    """`energy` is the same without the balancing markets, which have no hubs or scheduled exchanges."""
    check_completeness(ledger)
    if ledger.violations:
        return Verdict(tuple(ledger.violations), None)
    check_prices(ledger)
    orders = check_curves(ledger)
    check_blocks(ledger)
    check_complex_orders(ledger)
    network = check_network(ledger)
    if not ledger.violations:
        check_ties(ledger, network, orders)
        check_capped_prices(ledger, network, orders)
    check_reported(ledger)
    if is_co_optimised(ledger.session):
        check_balancing_reports(ledger)
    own = [ledger.names.index(name) for name in energy.names]
    energy.sold, energy.bought, energy.violations = ledger.sold[own], ledger.bought[own], ledger.violations
    check_exchanges(energy)
    check_reference_prices(energy)
    if ledger.violations or not tie_rules:
        return Verdict(tuple(ledger.violations), ledger.surplus)
    for convention in ledger.conventions:
        ledger.check(*convention)
    try:
        check_identical_orders(ledger)
        check_hub_flows(energy)
        check_mid_points(ledger, network, orders)
        if not is_co_optimised(ledger.session):  # balancing capacity has rules that come before these
            check_volumes(ledger, network, orders)
            check_flows(ledger, network)
    except SolverFailure as failure:
        ledger.check("the tie rules could not be checked", True, [str(failure)].__getitem__)
    return Verdict((), ledger.surplus, tuple(ledger.violations))
